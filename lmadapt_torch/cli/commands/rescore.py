"""`lmadapt rescore`"""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.list_options import (
    check_outputs,
    document_options,
    layout_options,
    output_options,
    print_ranked,
    read_held_out,
    take_layout,
    tuning_options,
    unit_option,
)
from lmadapt_torch.cli.options import (
    adapt_to_option,
    archive_options,
    device_option,
    json_option,
    load_model,
    memory_option,
    model_argument,
    reading_options,
    report_option,
)
from lmadapt_torch.cli.path_types import LATTICE_OUTPUT, NBEST
from lmadapt_torch.errors import LmadaptError, notice


@click.command()
@model_argument
@click.argument("nbest", type=NBEST)
@click.option(
    "--tune", type=NBEST, metavar="NBEST", help="Lists with references, to fit the weights on."
)
@tuning_options
@output_options
@click.option(
    "--save-lattices",
    type=LATTICE_OUTPUT,
    metavar="FOLDER",
    help="Write the rescored lattices, as SLF.",
)
@click.option(
    "--protocol",
    type=click.Choice(["first-pass", "static"]),
    help="What adaptation may know.  [default: first-pass, or static with no adapters]",
)
@adapt_to_option
@archive_options
@layout_options
@document_options
@unit_option
@report_option
@reading_options
@json_option
@device_option
@memory_option
def rescore(
    model: Path,
    nbest: Path,
    tune: Path | None,
    tune_references: Path | None,
    save_weights: Path | None,
    save_lattices: Path | None,
    output: Path | None,
    output_format: Any,
    as_json: bool,
    **options: Any,
) -> None:
    """Choose again from N-best lists or lattices.

    The model adapts to each document's hypotheses, and to any notes.

    MODEL is a model folder, an ARPA file, a KenLM binary or a hub name. NBEST is a file or
    folder of lists or lattices, in any of the formats below.

    \b
    Example:
      lmadapt rescore news lists.jsonl --tune dev-lists.jsonl -o best.trn --report changes.html
    """
    check_outputs(output, output_format, as_json)
    check_outputs(save_weights, None, False)
    if tune_references and not tune:
        notice("without --tune, --tune-references is not used.")
    loaded = load_model(model, options)
    layout = take_layout(options)
    layout["compose_accents"] = loaded.composes_accents
    lists = lmadapt_torch.read_nbest(nbest, **layout)
    if save_lattices and lists.lattices is None:
        raise LmadaptError(f"--save-lattices needs lattices, and {nbest} holds lists.")
    dev = None if tune is None else read_held_out(tune, tune_references, layout)
    result = loaded.rescore(lists, tune=dev, **options)
    if save_weights:
        result.weights.save(save_weights)
    if save_lattices:
        result.save_lattices(save_lattices)
    print_ranked(result, output, output_format, as_json)
