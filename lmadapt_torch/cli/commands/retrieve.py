"""`lmadapt retrieve`"""

import os
from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import device_option, json_option, model_argument, reading_options
from lmadapt_torch.cli.printing import print_listing


@click.command()
@model_argument
@click.argument("query")
@click.option("-n", "--count", default=10, show_default=True, help="The most documents to list.")
@click.option("--threshold", type=float, help="The least score to list.")
@reading_options
@json_option
@device_option
def retrieve(
    model: Path,
    query: str,
    count: int,
    threshold: float | None,
    as_json: bool,
    device: str | None,
    **reading: Any,
) -> None:
    """List the training documents that are most like a text.

    MODEL is a model folder that was trained with retrieval, as by default. QUERY is text, or a
    file of it.

    \b
    Example:
      lmadapt retrieve news "interest rates" -n 5
    """
    from lmadapt_torch.corpora.options import ReadOptions
    from lmadapt_torch.corpora.sources import read_documents

    if query == "-" or os.path.isfile(query):  # noqa: PTH113 (never raises)
        query = "\n".join(read_documents(query, ReadOptions(**reading)).lines.to_pylist())
    found = lmadapt_torch.load(model, device=device, encoding=reading["encoding"]).retrieve(
        query, count, threshold=threshold
    )
    print_listing(found, as_json)
