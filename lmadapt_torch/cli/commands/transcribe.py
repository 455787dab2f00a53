"""`lmadapt transcribe`"""

import os
from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.list_options import check_outputs, decoding_options
from lmadapt_torch.cli.options import (
    CommandWithSections,
    device_option,
    json_option,
    page_option,
    reading_options,
    suggestion_options,
)
from lmadapt_torch.cli.path_types import AUDIO, MODEL, OUTPUT_AS_TYPED, RECOGNISER
from lmadapt_torch.cli.printing import (
    log_changes,
    print_result,
    refuse_failures,
)
from lmadapt_torch.limits import PRECISIONS, TRANSCRIPT_FORMATS

_SECTIONS = {
    "Main options": "--adapt-to --archive --output --output-format --language --report "
    "--resume --help",
    "Choosing changes by hand": "--save-changes --apply-all",
    "Recogniser": "--recogniser --beam --no-vad --verbatim --precision --batch-size --device "
    "--blank",
    "More on notes": "--term-list --prose --notes-strength --doc-notes --doc-map --doc-pattern "
    "--archive-preset --raw-notes --encoding --text-field --corpus-format --document-per",
    "Your own language model": "--model --protocol --weights --tune --tune-references "
    "--save-weights",
    "Measuring and scripting": "--references --unit --count --json",
}


@click.command(cls=CommandWithSections, sections=_SECTIONS)
@click.argument("audio", type=AUDIO, nargs=-1, required=True)
@click.option(
    "--model", type=MODEL, help="A model folder or an ARPA file.  [default: word frequencies]"
)
@click.option(
    "--recogniser",
    "--recognizer",
    type=RECOGNISER,
    metavar="NAME|FOLDER",
    help="A Hugging Face Whisper, transducer or CTC model.  [default: openai/whisper-small]",
)
@click.option(
    "--language", metavar="CODE", help="Such as en or de.  [default: told from the speech]"
)
@click.option("--blank", metavar="LABEL|NUMBER", help="Of a CTC model.  [default: its padding]")
@click.option("--tune", type=AUDIO, multiple=True, metavar="AUDIO", help="Fit the weights on this.")
@click.option("--beam", type=int, help="Hypotheses kept.  [default: 32 for CTC, else 4]")
@decoding_options
@click.option(
    "-o",
    "--output",
    type=OUTPUT_AS_TYPED,
    help="A file, such as talk.srt or talk.txt; or FOLDER/, for a file for each recording.",
)
@click.option(
    "--output-format",
    type=click.Choice(TRANSCRIPT_FORMATS),
    help="Plain text, subtitles, timed words or lists.  [default: by the name of the output]",
)
@page_option("Write a page of each change that the notes made, and why.")
@suggestion_options
@click.option("--resume", is_flag=True, help="Go on from where the same command was stopped.")
@click.option(
    "--no-vad",
    "vad",
    flag_value=False,
    default=True,
    help="Transcribe all sound, and not only what voice activity detection takes for speech.",
)
@click.option("--verbatim", is_flag=True, help="Keep a transducer's hesitations, such as uh.")
@click.option(
    "--precision",
    type=click.Choice(PRECISIONS),
    help="Of the recogniser.  [default: float16 on CUDA, int8 on x86, else float32]",
)
@click.option(
    "--batch-size", type=int, help="Segments that are searched at once.  [default: by free memory]"
)
@reading_options
@json_option
@device_option
def transcribe(
    audio: tuple[Path, ...],
    tune: tuple[Path, ...],
    save_weights: Path | None,
    output: str | None,
    output_format: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Transcribe recordings, with the help of your notes.

    AUDIO is audio or video files, or folders of them. A recording that cannot be read is left
    out, and the exit status is then 1.

    \b
    Example:
      lmadapt transcribe talk.mp3 --adapt-to slides.pdf -o talk.srt
    """
    check_outputs(save_weights, None, False)
    if output is None:
        check_outputs(None, output_format, as_json)
        if output_format or not (as_json or options["references"]):
            output = "-"
            output_format = output_format or ("jsonl" if options["count"] else "text")
        else:  # only the summary is printed, but the work is kept for --resume all the same
            output = os.devnull
    given = {name: value for name, value in options.items() if value is not None}
    found = lmadapt_torch.transcribe(
        audio, tune=tune or None, output=output, output_format=output_format, **given
    )
    if save_weights:
        found.weights.save(save_weights)
    if as_json or output != "-":
        print_result(found, as_json)
    elif found.protocol != "static":  # Standard output holds the transcript.
        log_changes(found)
    refuse_failures(found.failed, "recording")
