"""`lmadapt eval`"""

from pathlib import Path
from typing import Any

import click

from lmadapt_torch.cli.options import (
    adapt_to_option,
    corpus_argument,
    device_option,
    json_option,
    load_model,
    memory_option,
    model_argument,
    protocol_option,
    reading_options,
    report_option,
)
from lmadapt_torch.cli.printing import print_json, print_lines, print_result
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
    per_document: bool,
    report: Path | None,
    as_json: bool,
    **options: Any,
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
    loaded = load_model(model, options)
    if not per_document:
        print_result(loaded.eval(corpus, report=report, **options), as_json)
        return
    if options["protocol"] in ("self", "labels"):
        notice(f"under '{options['protocol']}', these are no true perplexities.")
    rows = loaded.score_words(corpus, **options).by_document()
    if as_json:
        print_json(row._asdict() for row in rows)
    else:
        print_lines(rows)
