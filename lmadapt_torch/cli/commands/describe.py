"""The commands that describe a corpus: `topics`, `retrieve` and `domains`."""

import os
from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import (
    corpus_argument,
    device_option,
    json_option,
    model_argument,
    reading_options,
    tokenizer_option,
)
from lmadapt_torch.cli.path_types import PATH
from lmadapt_torch.cli.printing import print_json, print_lines, print_listing, print_table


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
