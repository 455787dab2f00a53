"""The commands that convert or merge models: `export`, `compile` and `mix`."""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import (
    adapt_to_option,
    arpa_output_option,
    corpora_option,
    device_option,
    encoding_option,
    json_option,
    load_model,
    log_dir_option,
    model_argument,
    prune_option,
    reading_options,
    size_option,
)
from lmadapt_torch.cli.path_types import LABELS, MODEL, MODEL_OUTPUT, OUTPUT, PATH
from lmadapt_torch.cli.printing import print_json, print_lines
from lmadapt_torch.errors import LmadaptError, logger


@click.command()
@model_argument
@arpa_output_option
@adapt_to_option
@click.option("--new-words", type=OUTPUT, help="Write the notes' new words here, for a lexicon.")
@click.option("--vocabulary", type=PATH, help="Keep only the words of this list.")
@click.option("--labels", type=LABELS, help="Spell the words as this recogniser's labels do.")
@prune_option
@size_option
@reading_options
@device_option
def export(model: Path, output: Path, **options: Any) -> None:
    """Write a model as an ARPA file for any decoder.

    MODEL is a model folder, an ARPA file, a KenLM binary or a hub name. With --adapt-to, the
    file is adapted to those notes, and has their new words.

    \b
    Example:
      lmadapt export news --adapt-to agenda.txt -o today.arpa
    """
    load_model(model, options).export(output, **options)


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


@click.command()
@click.argument("models", type=MODEL, nargs=-1, required=True)
@arpa_output_option
@corpora_option("--dev", "Fit the weights on this text.")
@click.option("--weights", metavar="W,W,...", help="One for each model; scaled to sum to 1.")
@click.option(
    "--method",
    type=click.Choice(["linear", "count-merging", "bayes"]),
    default="linear",
    show_default=True,
    help="Fixed weights, or weights that vary with the history.",
)
@prune_option
@size_option
@log_dir_option
@json_option
@reading_options
@device_option
def mix(
    models: tuple[Path, ...],
    output: Path,
    weights: str | None,
    prune: float | None,
    max_ngrams: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Mix models into one ARPA file, and print their weights.

    MODELS are model folders, ARPA files or KenLM tries. They may differ in vocabulary and order.

    \b
    Example:
      lmadapt mix general.arpa medical.arpa --dev notes.txt -o mixed.arpa
    """
    try:
        given = None if weights is None else [float(weight) for weight in weights.split(",")]
    except ValueError:
        raise LmadaptError(f"--weights takes numbers between commas, not '{weights}'.") from None
    mixed = lmadapt_torch.mix(models, weights=given, **options)
    mixed.model.export(output, prune=prune, max_ngrams=max_ngrams)
    if as_json:
        print_json([{"models": list(map(str, models)), "weights": mixed.weights}])
    else:
        print_lines(
            f"{weight:.6f}  {path}" for weight, path in zip(mixed.weights, models, strict=True)
        )
