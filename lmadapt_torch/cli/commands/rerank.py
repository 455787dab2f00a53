"""`lmadapt rerank`"""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.list_options import (
    UNITS,
    check_outputs,
    layout_options,
    output_options,
    print_ranked,
    read_held_out,
    take_layout,
)
from lmadapt_torch.cli.options import device_option, encoding_option, json_option, log_dir_option
from lmadapt_torch.cli.path_types import MODEL, MODEL_OUTPUT, NBEST, OUTPUT, PATH


@click.group()
def rerank() -> None:
    """Train or apply a discriminative reranker of N-best lists.

    \b
    Examples:
      lmadapt rerank train train-lists.jsonl --dev dev-lists.jsonl -o reranker
      lmadapt rerank apply reranker lists.jsonl -o best.trn
    """


@rerank.command()
@click.argument("nbest", type=NBEST)
@click.option(
    "--dev", type=NBEST, required=True, metavar="NBEST", help="Lists that say when to stop."
)
@click.option(
    "--method",
    type=click.Choice(["perceptron", "boosting", "msr"]),
    default="perceptron",
    show_default=True,
    help="The learner; msr is minimum sample risk.",
)
@click.option("--unit", type=UNITS, help="What errors are counted in.  [default: words]")
@click.option(
    "-o",
    "--output",
    type=MODEL_OUTPUT,
    required=True,
    metavar="RERANKER",
    help="The folder to write.",
)
@click.option("--start", type=MODEL, metavar="RERANKER", help="Go on from this one.")
@click.option(
    "--min-count", default=2, show_default=True, help="Of an n-gram, among the hypotheses."
)
@click.option(
    "--batch-size", type=int, help="Lists in a step of the perceptron, or features in a round."
)
@click.option("--plot", type=OUTPUT, help="Draw the error ratio on dev against the reduction.")
@click.option("--dev-references", type=PATH, help="For --dev.  [default: --references]")
@layout_options
@encoding_option
@log_dir_option
@device_option
def train(
    nbest: Path,
    dev: Path,
    dev_references: Path | None,
    output: Path,
    plot: Path | None,
    **options: Any,
) -> None:
    """Learn a reranker from N-best lists with references.

    NBEST is a file or folder of lists, in any of the formats below.

    \b
    Example:
      lmadapt rerank train train-lists.jsonl --dev dev-lists.jsonl -o reranker
    """
    from lmadapt_torch import storage
    from lmadapt_torch.rerank.side_effects import check_plot, plot_side_effects

    storage.check_destination(output, storage.RERANKER)
    if plot:
        check_plot(plot)
    layout = take_layout(options)
    del options["encoding"]
    lists = lmadapt_torch.read_nbest(nbest, **layout)
    held_out = read_held_out(dev, dev_references, layout)
    reranker = lmadapt_torch.train_reranker(lists, dev=held_out, **options)
    reranker.save(output)
    click.echo(f"on dev, {reranker.history[-1]}", err=True)
    if plot:
        plot_side_effects({options["method"]: reranker.history}, plot)


@rerank.command()
@click.argument("reranker", type=MODEL)
@click.argument("nbest", type=NBEST)
@output_options
@layout_options
@encoding_option
@json_option
@device_option
def apply(
    reranker: Path,
    nbest: Path,
    output: Path | None,
    output_format: Any,
    as_json: bool,
    device: str | None,
    **layout: Any,
) -> None:
    """Rank N-best lists again with a trained reranker.

    RERANKER is a folder that rerank train wrote. NBEST is a file or folder of lists.

    \b
    Example:
      lmadapt rerank apply reranker lists.jsonl -o best.trn
    """
    check_outputs(output, output_format, as_json)
    lists = lmadapt_torch.read_nbest(nbest, **layout)
    result = lmadapt_torch.load_reranker(reranker, device=device).apply(lists)
    print_ranked(result, output, output_format, as_json)
