"""`lmadapt export`"""

from pathlib import Path
from typing import Any

import click

from lmadapt_torch.cli.options import (
    adapt_to_option,
    arpa_output_option,
    device_option,
    load_model,
    model_argument,
    prune_option,
    reading_options,
    size_option,
)
from lmadapt_torch.cli.path_types import LABELS, OUTPUT, PATH


@click.command()
@model_argument
@arpa_output_option
@adapt_to_option
@click.option("--new-words", type=OUTPUT, help="Write the notes' new words here, for a lexicon.")
@click.option("--vocabulary", type=PATH, help="Keep only the words of this list.")
@click.option("--labels", type=LABELS, help="Spell the words as this recogniser's labels do.")
@prune_option
@size_option
@reading_options
@device_option
def export(model: Path, output: Path, **options: Any) -> None:
    """Write a model as an ARPA file for any decoder.

    MODEL is a model folder, an ARPA file, a KenLM binary or a hub name. With --adapt-to, the
    file is adapted to those notes, and has their new words.

    \b
    Example:
      lmadapt export news --adapt-to agenda.txt -o today.arpa
    """
    load_model(model, options).export(output, **options)
