"""`lmadapt topics`"""

from pathlib import Path

import click

import lmadapt_torch
from lmadapt_torch.cli.options import device_option, json_option, model_argument
from lmadapt_torch.cli.printing import print_listing


@click.command()
@model_argument
@click.option(
    "-n", "--n-words", default=10, show_default=True, help="Words to list for each topic."
)
@json_option
@device_option
def topics(model: Path, n_words: int, as_json: bool, device: str | None) -> None:
    """List a model's topics, with their shares of the corpus.

    MODEL is a model folder that was trained with topics, as by default.

    \b
    Example:
      lmadapt topics news -n 8
    """
    print_listing(lmadapt_torch.load(model, device=device).topics(n_words), as_json)
