"""`lmadapt correct`"""

from pathlib import Path
from typing import Any, get_args

import click

import lmadapt_torch
from lmadapt_torch.cli.list_options import (
    check_outputs,
    document_options,
    tuning_options,
    unit_option,
)
from lmadapt_torch.cli.options import (
    CommandWithSections,
    adapt_to_option,
    archive_options,
    corpora_option,
    device_option,
    json_option,
    page_option,
    reading_options,
    suggestion_options,
)
from lmadapt_torch.cli.path_types import MODEL, OUTPUT_AS_TYPED, PATH
from lmadapt_torch.cli.printing import (
    log_changes,
    print_result,
    refuse_failures,
)
from lmadapt_torch.limits import EditableFormat

_SECTIONS = {
    "Main options": "--adapt-to --archive --output --notes-strength --report --language --help",
    "Choosing changes by hand": "--save-changes --apply --apply-all",
    "More on notes and files": "--term-list --prose --doc-notes --doc-map --doc-pattern "
    "--archive-preset --transcript-format --raw-notes "
    "--encoding --text-field --corpus-format --document-per",
    "Fitting it to your transcripts": "--tune --tune-references --save-weights --weights --model",
    "Measuring and scripting": "--references --unit --json --device",
}


@click.command(cls=CommandWithSections, sections=_SECTIONS)
@click.argument("transcripts", type=PATH, nargs=-1, required=True, metavar="TRANSCRIPT...")
@adapt_to_option
@archive_options
@click.option(
    "-o",
    "--output",
    type=OUTPUT_AS_TYPED,
    help="A file, in the form that was read; or FOLDER/, for several.  [default: standard output]",
)
@page_option("Write a page of each change, and the note behind it.")
@click.option("--language", metavar="CODE", help="Such as en or de.  [default: told from the text]")
@suggestion_options
@click.option(
    "--apply", type=PATH, metavar="FILE.tsv", help="Make the changes that such a table says yes to."
)
@document_options
@click.option(
    "--transcript-format",
    type=click.Choice(get_args(EditableFormat)),
    help="Of the transcripts.  [default: told from each file]",
)
@corpora_option("--tune", "Fit the weights on this, and its corrected twin.", metavar="TRANSCRIPT")
@tuning_options
@click.option("--model", type=MODEL, help="A model folder or an ARPA file, to judge contexts by.")
@click.option("--references", type=PATH, help="Transcripts to count errors by.")
@unit_option
@reading_options
@json_option
@device_option
def correct(
    transcripts: tuple[Path, ...],
    output: str | None,
    save_weights: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Correct the names and terms in a transcript, from your notes.

    TRANSCRIPT is text, SRT, WebVTT, .docx, CTM, Kaldi text, or the JSON of Whisper, Deepgram,
    AssemblyAI or AWS; or a folder of them. All that is not corrected stays as it is. A doubtful
    change, or one that could alter the meaning, is only suggested.

    \b
    Example:
      lmadapt correct talk.srt --adapt-to slides.pdf -o corrected.srt
    """
    check_outputs(save_weights, None, False)
    if as_json and output == "-":
        raise click.UsageError("with --json, -o must name a file.")
    has_other_result = as_json or save_weights or options["references"] or options["save_changes"]
    if output is None and not has_other_result:
        output = "-"
    given = {name: value for name, value in options.items() if value is not None}
    found = lmadapt_torch.correct(transcripts, output=output, **given)
    if save_weights:
        found.weights.save(save_weights)
    if output == "-":
        log_changes(found)
    elif as_json or options["save_changes"] != Path("-"):
        print_result(found, as_json)
    refuse_failures(found.failed, "transcript")
