"""The group of commands, and how it reports notices and errors."""

import logging
from typing import Any

import click

from lmadapt_torch.cli import building, exporting, reranking, rescoring, scoring
from lmadapt_torch.errors import LmadaptError, logger


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "notice: " if record.levelno >= logging.WARNING else ""
        click.echo(prefix + record.getMessage(), err=True)


class _Program(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        handler, level = _ToStandardError(), logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except LmadaptError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(1)
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)


@click.group(
    "lmadapt",
    cls=_Program,
    commands=[
        building.demo,
        building.train,
        exporting.export,
        exporting.mix,
        rescoring.rescore,
        rescoring.wer,
        reranking.rerank,
        reranking.convert,
        scoring.domains,
        scoring.evaluate,
        scoring.score,
        scoring.topics,
        scoring.retrieve,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="lmadapt-torch")
def main() -> None:
    """N-gram language models that adapt to the document in front of them."""
