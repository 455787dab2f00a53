"""`lmadapt transcribe`"""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.list_options import check_outputs, decoding_options
from lmadapt_torch.cli.options import PATH, device_option, json_option, reading_options
from lmadapt_torch.cli.printing import print_json, print_lines
from lmadapt_torch.errors import LmadaptError


@click.command()
@click.argument("audio", type=PATH, nargs=-1, required=True)
@click.option(
    "--model", type=PATH, help="A model folder or an ARPA file.  [default: word frequencies]"
)
@click.option(
    "--recogniser",
    "--recognizer",
    metavar="NAME|FOLDER",
    help="A Hugging Face CTC or Whisper model.  [default: openai/whisper-small]",
)
@click.option(
    "--language", metavar="CODE", help="Such as en or de.  [default: told from the audio]"
)
@click.option("--blank", metavar="LABEL|NUMBER", help="Of a CTC model.  [default: its padding]")
@click.option("--tune", type=PATH, multiple=True, metavar="AUDIO", help="Fit the weights on this.")
@click.option("--beam", type=int, help="Hypotheses kept.  [default: 32 for CTC, 4 for Whisper]")
@decoding_options
@click.option(
    "--output-format",
    type=click.Choice(["text", "kaldi", "trn", "jsonl", "ctm", "srt", "vtt"]),
    help="Plain text, lists, timed words or subtitles.  [default: by the name of the output]",
)
@reading_options
@json_option
@device_option
def transcribe(
    audio: tuple[Path, ...],
    tune: tuple[Path, ...],
    save_weights: Path | None,
    output: Path | None,
    output_format: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Transcribe recordings, with the help of your notes.

    AUDIO is WAV, FLAC, MP3, Ogg or Opus files, or folders of them. A recording that cannot be read
    is left out, and the exit status is then 1.

    \b
    Example:
      lmadapt transcribe talk.mp3 --adapt-to slides.pdf -o talk.srt
    """
    from lmadapt_torch.speech import list_recordings, result

    check_outputs(save_weights, None, False)
    if output is None:
        check_outputs(None, output_format, as_json)
        if not (as_json or options["references"]) or output_format:
            output, output_format = (
                Path("-"),
                output_format or ("jsonl" if options["count"] else "text"),
            )
    if output is not None:
        result.output_format(output, output_format, len(list_recordings(audio)))
    given = {name: value for name, value in options.items() if value is not None}
    found = lmadapt_torch.transcribe(audio, tune=tune or None, **given)
    if save_weights:
        found.weights.save(save_weights)
    if output is not None:
        found.save(output, output_format)
    if as_json:
        print_json([found.as_dict()])
    elif output != Path("-"):
        print_lines([found])
    if found.failed:
        raise LmadaptError(
            f"{len(found.failed)} recording(s) could not be read, such as '{min(found.failed)}'."
        )
