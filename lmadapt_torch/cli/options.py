"""Arguments and options that several commands share."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path)

model_argument = click.argument("model", type=PATH)
corpus_argument = click.argument("corpus", type=PATH, nargs=-1, required=True)
device_option = click.option(
    "--device", help="Such as cpu or cuda:1.  [default: CUDA if available]"
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
protocol_option = click.option(
    "--protocol",
    type=click.Choice(["static", "causal", "given", "self", "labels"]),
    help="What adaptation may know.  [default: causal, or static with no adapters]",
)
tokenizer_option = click.option(
    "--tokenizer",
    type=click.Choice(["whitespace", "words", "chars", "sentencepiece"]),
    help="[default: whitespace]",
)
adapt_to_option = click.option(
    "--adapt-to", type=PATH, metavar="CORPUS", help="Notes, or any text on the same subject."
)


def print_lines(lines: Iterable[object]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)
    sys.stdout.flush()


def print_json(records: Iterable[Any]) -> None:
    """One line of JSON for each record."""
    print_lines(json.dumps(record, ensure_ascii=False) for record in records)


def print_listing(rows: Sequence[Any], as_json: bool) -> None:
    """Named tuples, a line each, or as one JSON array."""
    if as_json:
        print_json([[row._asdict() for row in rows]])
    else:
        print_lines(rows)
