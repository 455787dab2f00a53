"""`lmadapt convert`"""

from pathlib import Path
from typing import Any

import click

from lmadapt_torch.cli.list_options import check_outputs, output_options
from lmadapt_torch.cli.options import device_option, load_model, model_argument, reading_options
from lmadapt_torch.cli.path_types import PATH
from lmadapt_torch.cli.printing import print_lines


@click.command()
@model_argument
@click.argument("corpus", type=PATH)
@click.argument("more_lexicons", type=PATH, nargs=-1, metavar="")
@click.option(
    "--lexicon",
    type=PATH,
    multiple=True,
    required=True,
    metavar="CORPUS...",
    help="Text with its reading, or lines of 'WORD READING'.",
)
@click.option("-n", "--count", default=20, show_default=True, help="Hypotheses in each list.")
@click.option("--beam", default=16, show_default=True, help="N-gram states kept at each character.")
@output_options
@reading_options
@device_option
def convert(
    model: Path,
    corpus: Path,
    more_lexicons: tuple[Path, ...],
    lexicon: tuple[Path, ...],
    output: Path | None,
    output_format: Any,
    **options: Any,
) -> None:
    """Turn kana or pinyin into N-best lists of words.

    MODEL is a model folder, an ARPA file, a KenLM binary or a hub name. CORPUS has a sentence's
    unspaced reading on each line, or is JSON Lines with "reading" and a "text" for its
    reference.

    \b
    Example:
      lmadapt convert news typed.jsonl --lexicon lexicon.txt -o converted.jsonl
    """
    from lmadapt_torch.nbest import output_lines

    check_outputs(output, output_format, False)
    lexicons = [*lexicon, *more_lexicons]
    lists = load_model(model, options).convert(corpus, lexicon=lexicons, **options)
    if output:
        lists.save(output, output_format)
    else:
        print_lines(output_lines(lists.as_table(), output_format or "jsonl"))
