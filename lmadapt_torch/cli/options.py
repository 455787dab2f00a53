"""Arguments and options that several commands share."""

import json
import sys
from collections.abc import Iterable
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
    type=click.Choice(["static", "causal"]),
    help="What adaptation may know.  [default: causal, or static with no adapters]",
)


def print_lines(lines: Iterable[object]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)
    sys.stdout.flush()


def print_json(records: Iterable[Any]) -> None:
    """One line of JSON for each record."""
    print_lines(json.dumps(record, ensure_ascii=False) for record in records)
