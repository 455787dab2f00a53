"""`lmadapt compile`"""

import os
from pathlib import Path

import click

import lmadapt_torch
from lmadapt_torch.cli.options import PATH, device_option, encoding_option
from lmadapt_torch.errors import LmadaptError, logger


@click.command("compile")
@click.argument("arpa", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="The model folder to write.")
@encoding_option
@device_option
def compile_arpa(arpa: Path, output: Path, encoding: str | None, device: str | None) -> None:
    """Turn an ARPA file into a model folder, which loads at once.

    \b
    Example:
      lmadapt compile general.arpa -o general
    """
    from lmadapt_torch import storage

    if os.path.isdir(arpa):  # noqa: PTH112 (never raises)
        raise LmadaptError(f"{arpa} is a folder, and not an ARPA file.")
    storage.check_destination(output)
    model = lmadapt_torch.load(arpa, device=device, encoding=encoding)
    model.save(output)
    logger.info(f"saved {model} to {output}")
