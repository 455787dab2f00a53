"""Commands that ask a model about text."""

import math
import os
from pathlib import Path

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
    tokenizer_option,
)
from lmadapt_torch.cli.printing import print_json, print_lines, print_listing

LN_10 = math.log(10)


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
    adapt_to: Path | None,
    report: Path | None,
    as_json: bool,
    device: str | None,
) -> None:
    """Measure a model's perplexity on a corpus."""
    result = lmadapt_torch.load(model, device=device).eval(
        corpus, protocol=protocol, adapt_to=adapt_to, report=report
    )
    if as_json:
        print_json([result.as_dict()])
    else:
        print_lines([result])


@click.command()
@model_argument
@corpus_argument
@protocol_option
@adapt_to_option
@reading_options
@json_option
@device_option
def score(
    model: Path,
    corpus: tuple[Path, ...],
    protocol: str | None,
    adapt_to: Path | None,
    as_json: bool,
    device: str | None,
) -> None:
    """Print each sentence's log10 probability; with --json, each word's."""
    scores = lmadapt_torch.load(model, device=device).score_words(
        corpus, protocol=protocol, adapt_to=adapt_to
    )
    if as_json:
        print_json(
            {"doc": doc, "words": words, "log10_probs": [round(p / LN_10, 6) for p in log_probs]}
            for doc, words, log_probs in scores
        )
    else:
        print_lines(f"{total / LN_10:.6f}" for total in scores.by_sentence().cpu().tolist())


@click.command()
@model_argument
@click.option(
    "-n", "--n-words", default=10, show_default=True, help="Words to list for each topic."
)
@json_option
@device_option
def topics(model: Path, n_words: int, as_json: bool, device: str | None) -> None:
    """List a model's topics, with their shares of the corpus."""
    print_listing(lmadapt_torch.load(model, device=device).topics(n_words), as_json)


@click.command()
@model_argument
@click.argument("query")
@click.option("-n", "--count", default=10, show_default=True, help="The most documents to list.")
@click.option("--threshold", type=float, help="The least score to list.")
@reading_options
@json_option
@device_option
def retrieve(
    model: Path, query: str, count: int, threshold: float | None, as_json: bool, device: str | None
) -> None:
    """List the training documents most like QUERY, which is text, or a file of it."""
    from lmadapt_torch.text import read_documents

    if query == "-" or os.path.isfile(query):  # noqa: PTH113 (never raises)
        query = "\n".join(read_documents(query).lines.to_pylist())
    found = lmadapt_torch.load(model, device=device).retrieve(query, count, threshold=threshold)
    print_listing(found, as_json)


@click.command()
@corpus_argument
@click.option("--order", default=3, show_default=True)
@tokenizer_option
@reading_options
@json_option
@device_option
def domains(
    corpus: tuple[Path, ...], order: int, tokenizer: str | None, as_json: bool, device: str | None
) -> None:
    """Measure each CORPUS in bits a token, under a model of each: itself, and the others."""
    bits = (
        lmadapt_torch.compare_domains(
            corpus, order=order, tokenizer=tokenizer or "whitespace", device=device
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
