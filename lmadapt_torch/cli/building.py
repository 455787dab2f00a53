"""Commands that make models."""

from pathlib import Path

import click

import lmadapt_torch
from lmadapt_torch.cli.options import PATH, corpus_argument, device_option, tokenizer_option
from lmadapt_torch.errors import logger


@click.command()
@corpus_argument
@click.option("-o", "--output", type=PATH, required=True, help="The model folder to write.")
@click.option("--dev", type=PATH, help="Text to tune on.  [default: held out from CORPUS]")
@click.option("--order", type=int, help="From 1 to 20.  [default: 3]")
@click.option("--config", default="default", metavar="NAME|FILE", help="A preset or a YAML file.")
@click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a config key."
)
@tokenizer_option
@click.option(
    "--background", type=PATH, metavar="ARPA", help="Adapt this model, not one of CORPUS."
)
@device_option
def train(
    corpus: tuple[Path, ...],
    output: Path,
    dev: Path | None,
    order: int | None,
    config: str,
    overrides: tuple[str, ...],
    tokenizer: str | None,
    background: Path | None,
    device: str | None,
) -> None:
    """Train a model on a corpus of documents.

    CORPUS is JSON Lines with a "text" field, a folder with one document a file, or a text file
    with one sentence a line and blank lines between documents.
    """
    from lmadapt_torch.api.storage import check_destination
    from lmadapt_torch.training import parse_override

    check_destination(output)
    model = lmadapt_torch.train(
        corpus,
        dev=dev,
        config=config,
        order=order,
        tokenizer=tokenizer,
        background=background,
        set=dict(map(parse_override, overrides)),
        device=device,
    )
    model.save(output)
    logger.info(f"saved {model} to {output}")


@click.command()
@device_option
def demo(device: str | None) -> None:
    """Train on real speeches, and show what adaptation gains."""
    from lmadapt_torch.demo import run_demo

    for line in run_demo(device):
        click.echo(line)
