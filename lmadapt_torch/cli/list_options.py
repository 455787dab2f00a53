"""How the commands on N-best lists read them, and print the result."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import adapt_to_option, archive_options, together
from lmadapt_torch.cli.path_types import OUTPUT, PATH
from lmadapt_torch.cli.printing import print_lines, print_result

if TYPE_CHECKING:
    from lmadapt_torch.nbest import Choice, NbestLists


UNITS = click.Choice(["words", "chars"])


output_option = click.option("-o", "--output", type=OUTPUT, help="Write the result here.")
output_options = together(
    output_option,
    click.option(
        "--output-format",
        type=click.Choice(["jsonl", "kaldi", "trn"]),
        help="Whole lists, or the chosen texts.  [default: by the name of the output]",
    ),
)
layout_options = together(
    click.option(
        "--format",
        type=click.Choice(["jsonl", "espnet", "kaldi", "srilm", "moses", "nemo", "slf"]),
        help="Of the lists.  [default: told from the files]",
    ),
    click.option(
        "--list-size", type=int, help="Lines in each NeMo list, or paths from each lattice."
    ),
    click.option("--references", type=PATH, help="Transcripts, for NBEST."),
)


def read_held_out(path: Path, references: Path | None, layout: dict[str, Any]) -> "NbestLists":
    """Reads the lists to tune on, with their own references or else with those of the `layout`."""
    lists = lmadapt_torch.read_nbest(path, **{**layout, "references": references})
    if lists.has_references:
        return lists
    return lmadapt_torch.read_nbest(
        lists, references=layout["references"], encoding=layout["encoding"]
    )


def check_outputs(output: Path | None, format: str | None, as_json: bool) -> None:
    from lmadapt_torch.files import check_output

    if output:
        check_output(output)
    elif as_json and format:
        raise click.UsageError("with --json, --output-format needs a file: give -o.")


def print_ranked(
    result: "Choice", output: Path | None, format: Any, as_json: bool, default: Any = "jsonl"
) -> None:
    from lmadapt_torch.nbest import output_lines

    if output:
        result.save(output, format)
    if as_json or output or (result.error_rates and not format):
        print_result(result, as_json)
    else:
        print_lines(output_lines(result.as_table(format or default), format or default))


unit_option = click.option(
    "--unit",
    type=UNITS,
    default="words",
    show_default=True,
    help="What errors are counted in.",
)


normalise_option = click.option(
    "--normalise", "--normalize", is_flag=True, help="Ignore letter case, punctuation and [noises]."
)
tuning_options = together(
    click.option("--weights", type=PATH, help="Weights that --save-weights wrote."),
    click.option("--save-weights", type=OUTPUT, help="Write the weights, as JSON."),
    click.option("--tune-references", type=PATH, help="For --tune.  [default: --references]"),
)
document_options = together(
    click.option(
        "--doc-notes",
        type=PATH,
        help="Notes by the id of a document or utterance: JSON Lines, or a folder.",
    ),
    click.option("--doc-map", type=PATH, help="Lines of 'UTTERANCE DOCUMENT'."),
    click.option("--doc-pattern", metavar="REGEX", help="Finds the document in an utterance's id."),
)


decoding_options = together(
    adapt_to_option,
    archive_options,
    document_options,
    click.option(
        "--protocol",
        type=click.Choice(["static", "given", "first-pass", "causal"]),
        help=(
            "What adaptation may know.  [default: given with notes or an archive; else "
            "first-pass, or static with no adapters]"
        ),
    ),
    click.option("--references", type=PATH, help="Transcripts to count errors by."),
    tuning_options,
    click.option("-n", "--count", type=int, help="Hypotheses in each list.  [default: 10]"),
    unit_option,
)


def take_layout(options: dict[str, Any]) -> dict[str, Any]:
    """Takes the arguments of `read_nbest` out of a command's options. The encoding stays too."""
    names = options.keys() & {"format", "list_size", "references", "doc_map", "doc_pattern"}
    return {name: options.pop(name) for name in names} | {"encoding": options["encoding"]}
