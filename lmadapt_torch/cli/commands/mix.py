"""`lmadapt mix`"""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import (
    arpa_output_option,
    corpora_option,
    device_option,
    json_option,
    log_dir_option,
    prune_option,
    reading_options,
    size_option,
)
from lmadapt_torch.cli.path_types import MODEL
from lmadapt_torch.cli.printing import print_json, print_lines
from lmadapt_torch.errors import LmadaptError


@click.command()
@click.argument("models", type=MODEL, nargs=-1, required=True)
@arpa_output_option
@corpora_option("--dev", "Fit the weights on this text.")
@click.option("--weights", metavar="W,W,...", help="One for each model; scaled to sum to 1.")
@click.option(
    "--method",
    type=click.Choice(["linear", "count-merging", "bayes"]),
    default="linear",
    show_default=True,
    help="Fixed weights, or weights that vary with the history.",
)
@prune_option
@size_option
@log_dir_option
@json_option
@reading_options
@device_option
def mix(
    models: tuple[Path, ...],
    output: Path,
    weights: str | None,
    prune: float | None,
    max_ngrams: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Mix models into one ARPA file, and print their weights.

    MODELS are model folders, ARPA files or KenLM tries. They may differ in vocabulary and order.

    \b
    Example:
      lmadapt mix general.arpa medical.arpa --dev notes.txt -o mixed.arpa
    """
    try:
        given = None if weights is None else [float(weight) for weight in weights.split(",")]
    except ValueError:
        raise LmadaptError(f"--weights takes numbers between commas, not '{weights}'.") from None
    mixed = lmadapt_torch.mix(models, weights=given, **options)
    mixed.model.export(output, prune=prune, max_ngrams=max_ngrams)
    if as_json:
        print_json([{"models": list(map(str, models)), "weights": mixed.weights}])
    else:
        print_lines(
            f"{weight:.6f}  {path}" for weight, path in zip(mixed.weights, models, strict=True)
        )
