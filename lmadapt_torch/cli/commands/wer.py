"""`lmadapt wer`"""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.list_options import unit_option
from lmadapt_torch.cli.options import PATH, device_option, encoding_option, json_option
from lmadapt_torch.cli.printing import print_json, print_lines


@click.command()
@click.argument("references", type=PATH)
@click.argument("output", type=PATH)
@click.argument("second", type=PATH, required=False, metavar="[OUTPUT]")
@unit_option
@encoding_option
@json_option
@device_option
def wer(
    references: Path,
    output: Path,
    second: Path | None,
    unit: Any,
    as_json: bool,
    encoding: str | None,
    device: str | None,
) -> None:
    """Count an output's errors; given two outputs, test their difference."""
    first = lmadapt_torch.wer(references, output, unit=unit, device=device, encoding=encoding)
    record, lines = first.as_dict(), [f"{output}: {first}"]
    if second is not None:
        other = lmadapt_torch.wer(references, second, unit=unit, device=device, encoding=encoding)
        change = other.against(first)
        record |= {"second": other.as_dict(), **vars(change)}
        lines += [f"{second}: {other}", f"second less first: {change}"]
    if as_json:
        print_json([record])
    else:
        print_lines(lines)
