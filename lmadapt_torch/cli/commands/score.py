"""`lmadapt score`"""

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
)
from lmadapt_torch.cli.printing import print_json, print_numbers

LN_10 = math.log(10)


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
