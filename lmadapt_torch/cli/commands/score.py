"""`lmadapt eval` and `lmadapt score`"""

import math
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
from lmadapt_torch.cli.printing import print_json, print_lines, print_numbers, print_result
from lmadapt_torch.errors import notice

LN_10 = math.log(10)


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


@click.command()
@model_argument
@corpus_argument
@protocol_option
@adapt_to_option
@click.option("--per-line", is_flag=True, help="One score for each line, even a blank one.")
@click.option("--bos/--no-bos", default=True, help="Whether <s> comes before each sentence.")
@click.option("--eos/--no-eos", default=True, help="Whether </s> is scored after it.")
@reading_options
@json_option
@device_option
@memory_option
def score(model: Path, corpus: tuple[Path, ...], as_json: bool, **options: Any) -> None:
    """Print each sentence's log10 probability.

    With --json, it prints each word's.

    MODEL is a model folder, an ARPA file, a KenLM binary or a hub name. CORPUS is text with a
    sentence on each line, or any other format that train reads; - is standard input.

    \b
    Example:
      lmadapt score news test.txt --adapt-to agenda.txt
    """
    loaded = load_model(model, options)
    if as_json:
        print_json(
            {"doc": doc, "words": words, "log10_probs": [round(p / LN_10, 6) for p in log_probs]}
            for doc, words, log_probs in loaded.score_words(corpus, **options)
        )
    else:
        for batch in loaded.score_in_batches(corpus, **options):
            print_numbers(batch / LN_10)
