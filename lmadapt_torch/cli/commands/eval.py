"""`lmadapt eval`"""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import (
    adapt_to_option,
    corpus_argument,
    device_option,
    json_option,
    model_argument,
    protocol_option,
    reading_options,
    report_option,
)
from lmadapt_torch.cli.printing import print_json, print_lines


@click.command("eval")
@model_argument
@corpus_argument
@protocol_option
@adapt_to_option
@report_option
@reading_options
@json_option
@device_option
def evaluate(
    model: Path,
    corpus: tuple[Path, ...],
    protocol: str | None,
    adapt_to: tuple[Path, ...] | None,
    report: Path | None,
    as_json: bool,
    device: str | None,
    **reading: Any,
) -> None:
    """Measure a model's perplexity on a corpus."""
    result = lmadapt_torch.load(model, device=device, encoding=reading["encoding"]).eval(
        corpus, protocol=protocol, adapt_to=adapt_to, report=report, **reading
    )
    if as_json:
        print_json([result.as_dict()])
    else:
        print_lines([result])
