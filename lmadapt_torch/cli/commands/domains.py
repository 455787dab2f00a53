"""`lmadapt domains`"""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import (
    corpus_argument,
    device_option,
    json_option,
    reading_options,
    tokenizer_option,
)
from lmadapt_torch.cli.printing import print_json, print_lines


@click.command()
@corpus_argument
@click.option("--order", default=3, show_default=True, help="Of each corpus's model.")
@tokenizer_option
@reading_options
@json_option
@device_option
def domains(
    corpus: tuple[Path, ...],
    order: int,
    tokenizer: str | None,
    as_json: bool,
    device: str | None,
    **reading: Any,
) -> None:
    """Measure how alike some corpora are.

    It prints bits a token for each CORPUS under a model of each: itself, and the others. A
    CORPUS is in any format that train reads.

    \b
    Example:
      lmadapt domains train.txt meetings.txt
    """
    bits = (
        lmadapt_torch.compare_domains(
            corpus, order=order, tokenizer=tokenizer or "whitespace", device=device, **reading
        )
        .cpu()
        .tolist()
    )
    if as_json:
        print_json([{"corpora": list(map(str, corpus)), "cross_entropy": bits}])
    else:
        print_lines(
            "".join(f"{value:6.2f}" for value in row) + f"  {name}"
            for row, name in zip(bits, corpus, strict=True)
        )
