"""`lmadapt topics`"""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import device_option, json_option, model_argument, reading_options
from lmadapt_torch.cli.path_types import PATH
from lmadapt_torch.cli.printing import print_json, print_lines, print_table


@click.command()
@model_argument
@click.argument("corpus", nargs=-1, type=PATH)
@click.option(
    "-n", "--n-words", default=10, show_default=True, help="Words to list for each topic."
)
@click.option(
    "--details", is_flag=True, help="Add word probabilities, coherence and typical documents."
)
@reading_options
@json_option
@device_option
def topics(
    model: Path,
    corpus: tuple[Path, ...],
    n_words: int,
    details: bool,
    as_json: bool,
    device: str | None,
    **reading: Any,
) -> None:
    """List a model's topics, or those of new documents.

    MODEL is a model folder that was trained with topics, as by default. Given a CORPUS, it prints a
    table of each document's main topics and their weights.

    \b
    Examples:
      lmadapt topics news -n 8 --details
      lmadapt topics news test.txt
    """
    if corpus and details:
        raise click.UsageError("--details is about the model's topics, so it takes no CORPUS.")
    loaded = lmadapt_torch.load(model, device=device)
    if corpus:
        print_table(loaded.topic_table(corpus, **reading), as_json)
    elif as_json:
        print_json([[topic.as_dict() for topic in loaded.topic_details(n_words)]])
    else:
        print_lines(loaded.topic_details(n_words) if details else loaded.topics(n_words))
