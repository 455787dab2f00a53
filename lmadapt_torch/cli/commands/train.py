"""`lmadapt train`"""

from pathlib import Path
from typing import Any

import click

import lmadapt_torch
from lmadapt_torch.cli.options import (
    corpora_option,
    corpus_argument,
    device_option,
    log_dir_option,
    memory_option,
    reading_options,
    tokenizer_option,
)
from lmadapt_torch.cli.path_types import CONFIG, MODEL_OUTPUT, PATH
from lmadapt_torch.errors import logger, notice


@click.command()
@corpus_argument
@click.option("-o", "--output", type=MODEL_OUTPUT, required=True, help="The model folder to write.")
@corpora_option("--dev", "Text to tune on.  [default: held out from CORPUS]")
@click.option("--order", type=int, help="From 1 to 20.  [default: 3]")
@click.option(
    "--config",
    type=CONFIG,
    default="default",
    show_default=True,
    metavar="NAME|FILE",
    help="A preset or a YAML file.",
)
@click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a config key."
)
@tokenizer_option
@click.option(
    "--background", type=PATH, metavar="ARPA", help="Adapt this model, not one of CORPUS."
)
@reading_options
@device_option
@click.option("--devices", type=int, help="Processes on each node, one for each GPU.  [default: 1]")
@click.option("--nodes", type=int, help="Machines.  [default: 1]")
@memory_option
@click.option(
    "--rank-timeout",
    default=1800.0,
    show_default=True,
    metavar="SECONDS",
    help="The longest that a process waits for the others.",
)
@log_dir_option
@click.option("--resume", is_flag=True, help="Go on from the checkpoints of the same command.")
@click.option(
    "--checkpoint-every",
    default=60.0,
    show_default=True,
    metavar="SECONDS",
    help="The least time between checkpoints.",
)
def train(corpus: tuple[Path, ...], overrides: tuple[str, ...], **options: Any) -> None:
    """Train a model on a corpus of documents.

    CORPUS is JSON Lines, CSV or Parquet with a "text" field, a folder with one document a file,
    or a text file with one sentence a line and blank lines between documents; - is standard
    input.

    Raw prose needs --tokenizer words, which splits sentences and drops case and punctuation.
    Without it, words are what lies between spaces.

    \b
    Presets for --config:
      default            topics, retrieval, word classes and a cache, under a learned gate
      static             Kneser-Ney alone, as from KenLM
      large-mixture      hundreds to thousands of topics, by the size of the corpus
      ne-topics          a mixture of topics found from names and content words (Liu and Liu)
      keyword-map        keyword topics, and retrieved articles merged by MAP (LIMSI)
      retrieval-dynamic  documents retrieved by KL divergence (Choi and Oh)
      maxent-topics      maximum entropy with topic unigrams (Khudanpur and Wu)

    \b
    Examples:
      lmadapt train articles/ --tokenizer words -o news
      lmadapt train train.txt --config static --order 5 -o plain
    """
    from lmadapt_torch.distributed.cluster import detect_cluster
    from lmadapt_torch.tasks.config import parse_override

    if (started := detect_cluster()) and options["devices"] is None:
        options["devices"] = started.devices
    settings: dict[str, Any] = {}
    for key, value in map(parse_override, overrides):
        if settings.get(key, value) != value:
            notice(f"--set {key} is given more than once, so its last value counts.")
        settings[key] = value
    model = lmadapt_torch.train(corpus, set=settings, **options)
    if not (started and started.local_rank):
        logger.info(f"saved {model} to {options['output']}")
