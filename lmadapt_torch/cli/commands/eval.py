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
    memory_option,
    model_argument,
    protocol_option,
    reading_options,
    report_option,
)
from lmadapt_torch.cli.printing import print_json, print_lines
from lmadapt_torch.errors import notice


@click.command("eval")
@model_argument
@corpus_argument
@protocol_option
@adapt_to_option
@click.option("--per-document", is_flag=True, help="Print a line for each document.")
@report_option
@reading_options
@json_option
@device_option
@memory_option
def evaluate(
    model: Path,
    corpus: tuple[Path, ...],
    protocol: str | None,
    adapt_to: tuple[Path, ...] | None,
    per_document: bool,
    report: Path | None,
    as_json: bool,
    device: str | None,
    memory: str | None,
    **reading: Any,
) -> None:
    """Measure a model's perplexity, and each adapter's gain.

    MODEL is a model folder, an ARPA file, a KenLM binary or a hub name. CORPUS is text with a
    sentence on each line, or any other format that train reads; - is standard input. By default
    the model adapts to the earlier words of each document.

    \b
    Example:
      lmadapt eval news test.txt --report gains.html
    """
    if per_document and report:
        raise click.UsageError("give --per-document or --report, not both.")
    loaded = lmadapt_torch.load(model, device=device, memory=memory, encoding=reading["encoding"])
    if per_document:
        if protocol in ("self", "labels"):
            notice(f"under '{protocol}', these are no true perplexities.")
        rows = loaded.score_words(
            corpus, protocol=protocol, adapt_to=adapt_to, **reading
        ).by_document()
        if as_json:
            print_json(row._asdict() for row in rows)
        else:
            print_lines(rows)
        return
    result = loaded.eval(corpus, protocol=protocol, adapt_to=adapt_to, report=report, **reading)
    if as_json:
        print_json([result.as_dict()])
    else:
        print_lines([result])
