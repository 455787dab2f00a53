"""`lmadapt wer`"""

import re
from pathlib import Path
from typing import Any, get_args

import click

import lmadapt_torch
from lmadapt_torch.cli.list_options import normalise_option, unit_option
from lmadapt_torch.cli.options import corpora_option, device_option, encoding_option, json_option
from lmadapt_torch.cli.path_types import PATH
from lmadapt_torch.cli.printing import print_json, print_lines
from lmadapt_torch.limits import TranscriptFormat


@click.command()
@click.argument("references", type=PATH)
@click.argument("output", type=PATH, required=False, metavar="OUTPUT")
@click.argument("second", type=PATH, required=False, metavar="[OUTPUT]")
@unit_option
@normalise_option
@click.option(
    "--normaliser",
    "--normalizer",
    type=click.Choice(["basic", "whisper"]),
    help="That of --normalise; or Whisper's for English, which evens out numbers and spelling.",
)
@corpora_option("--terms", "Count errors on the rare words of these notes apart.", metavar="NOTES")
@corpora_option("--term-list", "The same, for all the words of a list.", metavar="NOTES")
@click.option(
    "--language", metavar="CODE", help="In which terms are rare.  [default: told from the text]"
)
@click.option("--writing", is_flag=True, help="Count errors of letter case and punctuation too.")
@click.option(
    "--transcript-format",
    type=click.Choice(get_args(TranscriptFormat)),
    help="Of the files whose names do not tell.  [default: told from the contents]",
)
@encoding_option
@json_option
@device_option
def wer(
    references: Path, output: Path | None, second: Path | None, as_json: bool, **options: Any
) -> None:
    """Count an output's errors, or compare two outputs.

    REFERENCES and OUTPUT are plain lines, Kaldi text, trn, STM, CTM, subtitles or JSON. A NeMo
    manifest with "pred_text", or lists with "ref", hold both sides and need no OUTPUT. Given two
    outputs, it tests whether they differ.

    \b
    Example:
      lmadapt wer references.trn first-pass.trn best.trn --normalise
    """
    if output is None:
        from lmadapt_torch.files import TextFile

        if not re.search(
            rb'"(pred_text|ref)"\s*:', TextFile(references, options["encoding"]).peek().data
        ):
            raise click.UsageError("Missing argument 'OUTPUT'.")
        output = references
    lists = [lmadapt_torch.TermList(path) for path in options.pop("term_list") or ()]
    options["terms"] = [*(options["terms"] or ()), *lists] or None
    first = lmadapt_torch.wer(references, output, **options)
    record = first.as_dict()
    lines = [f"{output}: {first}"]
    if second is not None:
        other = lmadapt_torch.wer(references, second, **options)
        change = other.against(first)
        record |= {"second": other.as_dict(), **vars(change)}
        lines += [f"{second}: {other}", f"second less first: {change}"]
    if as_json:
        print_json([record])
    else:
        print_lines(lines)
