"""`lmadapt compile`"""

from pathlib import Path

import click

import lmadapt_torch
from lmadapt_torch.cli.options import device_option, encoding_option
from lmadapt_torch.cli.path_types import MODEL_OUTPUT, PATH
from lmadapt_torch.errors import logger


@click.command("compile")
@click.argument("arpa", type=PATH)
@click.option("-o", "--output", type=MODEL_OUTPUT, required=True, help="The model folder to write.")
@encoding_option
@device_option
def compile_arpa(arpa: Path, output: Path, encoding: str | None, device: str | None) -> None:
    """Turn an ARPA file into a folder that loads at once.

    ARPA may also be a KenLM trie, or a model folder in an older format, which is then saved in
    today's, in about half the space.

    \b
    Example:
      lmadapt compile general.arpa -o general
    """
    from lmadapt_torch import storage
    from lmadapt_torch.files.paths import is_folder

    storage.check_destination(output)
    model = lmadapt_torch.load(arpa, device=device, encoding=encoding)
    if is_folder(arpa):
        model = storage.compacted(model, model.core.background.workspace)
    model.save(output)
    logger.info(f"saved {model} to {output}")
