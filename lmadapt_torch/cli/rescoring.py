"""Commands on a recogniser's output."""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import (
    PATH,
    adapt_to_option,
    device_option,
    json_option,
    model_argument,
    print_json,
    print_lines,
)

unit_option = click.option(
    "--unit",
    type=click.Choice(["words", "chars"]),
    default="words",
    show_default=True,
    help="What errors are counted in.",
)


@click.command()
@model_argument
@click.argument("nbest", type=PATH)
@click.option(
    "--tune", type=PATH, metavar="NBEST", help="Lists with references, to fit the weights on."
)
@click.option("--weights", type=PATH, help="Weights that --save-weights wrote.")
@click.option("--save-weights", type=PATH, help="Write the weights, as JSON.")
@click.option("-o", "--output", type=PATH, help="Write the result here.")
@click.option(
    "--output-format",
    type=click.Choice(["jsonl", "kaldi", "trn"]),
    help="Whole lists, or the chosen texts.  [default: by the name of the output]",
)
@click.option(
    "--protocol",
    type=click.Choice(["first-pass", "static"]),
    help="[default: first-pass, or static with no adapters]",
)
@adapt_to_option
@click.option(
    "--format",
    type=click.Choice(["jsonl", "espnet", "kaldi", "srilm", "moses", "nemo", "slf"]),
    help="Of the lists.  [default: told from the files]",
)
@click.option("--references", type=PATH, help="Kaldi text or trn, for NBEST.")
@click.option("--tune-references", type=PATH, help="The same for --tune.  [default: --references]")
@click.option("--doc-map", type=PATH, help="Lines of 'UTTERANCE DOCUMENT'.")
@click.option("--doc-pattern", metavar="REGEX", help="Finds the document in an utterance's id.")
@click.option("--list-size", type=int, help="Lines in each NeMo list, or paths from each lattice.")
@unit_option
@json_option
@device_option
def rescore(
    model: Path,
    nbest: Path,
    tune: Path | None,
    weights: Path | None,
    save_weights: Path | None,
    output: Path | None,
    output_format: Any,
    protocol: str | None,
    adapt_to: Path | None,
    references: Path | None,
    tune_references: Path | None,
    unit: Any,
    as_json: bool,
    device: str | None,
    **layout: Any,
) -> None:
    """Choose again from N-best lists, with the model adapted to each document."""
    from lmadapt_torch.nbest import output_lines
    from lmadapt_torch.text.files import check_output

    for path in filter(None, (output, save_weights)):
        check_output(path)
    if as_json and output_format and not output:
        raise click.UsageError("with --json, --output-format needs a file: give -o.")
    lists, dev = lmadapt_torch.read_nbest(nbest, references=references, **layout), None
    if tune is not None:
        dev = lmadapt_torch.read_nbest(tune, references=tune_references, **layout)
        if not dev.has_references:
            dev = lmadapt_torch.read_nbest(dev, references=references)
    result = lmadapt_torch.load(model, device=device).rescore(
        lists, tune=dev, weights=weights, protocol=protocol, adapt_to=adapt_to, unit=unit
    )
    if save_weights:
        result.weights.save(save_weights)
    if output:
        result.save(output, output_format)
    if as_json:
        print_json([result.as_dict()])
    elif output or (result.error_rates and not output_format):
        print_lines([result])
    else:
        print_lines(output_lines(result.lists, output_format or "jsonl"))


@click.command()
@click.argument("references", type=PATH)
@click.argument("output", type=PATH)
@click.argument("second", type=PATH, required=False, metavar="[OUTPUT]")
@unit_option
@json_option
@device_option
def wer(
    references: Path,
    output: Path,
    second: Path | None,
    unit: Any,
    as_json: bool,
    device: str | None,
) -> None:
    """Count an output's errors; given two outputs, test their difference."""
    first = lmadapt_torch.wer(references, output, unit=unit, device=device)
    record, lines = first.as_dict(), [f"{output}: {first}"]
    if second is not None:
        other = lmadapt_torch.wer(references, second, unit=unit, device=device)
        change = other.against(first)
        record |= {"second": other.as_dict(), **vars(change)}
        lines += [f"{second}: {other}", f"second less first: {change}"]
    if as_json:
        print_json([record])
    else:
        print_lines(lines)
