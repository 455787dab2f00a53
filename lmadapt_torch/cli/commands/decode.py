"""`lmadapt decode`"""

from pathlib import Path
from typing import Any

import click

from lmadapt_torch.cli.list_options import (
    check_outputs,
    decoding_options,
    output_option,
    print_ranked,
)
from lmadapt_torch.cli.options import (
    device_option,
    json_option,
    load_model,
    memory_option,
    model_argument,
    reading_options,
    report_option,
)
from lmadapt_torch.cli.path_types import LABELS, SCORES


@click.command()
@model_argument
@click.argument("scores", type=SCORES, nargs=-1, required=True)
@click.option(
    "--labels",
    type=LABELS,
    help="A vocab.json or tokenizer.json, its folder or hub name, a SentencePiece model, or a "
    "label on each line.  "
    "[default: those that came with MODEL]",
)
@click.option(
    "--blank", metavar="LABEL|NUMBER", help="CTC's blank.  [default: told from the labels]"
)
@click.option("--frame-rate", default=50.0, show_default=True, help="Frames a second, for times.")
@click.option(
    "--tune", type=SCORES, multiple=True, metavar="SCORES", help="Fit the weights on these."
)
@click.option("--beam", default=32, show_default=True, help="Hypotheses kept for an utterance.")
@decoding_options
@click.option(
    "--as-written", is_flag=True, help="Write terms as the notes do, such as GPT-4 for g p t four."
)
@output_option
@click.option(
    "--output-format",
    type=click.Choice(["jsonl", "kaldi", "trn", "ctm"]),
    help="Lists with timed words, the best texts, or their words.  [default: by the name]",
)
@report_option
@reading_options
@json_option
@device_option
@memory_option
def decode(
    model: Path,
    scores: tuple[Path, ...],
    tune: tuple[Path, ...],
    count: int | None,
    save_weights: Path | None,
    output: Path | None,
    output_format: Any,
    as_json: bool,
    **options: Any,
) -> None:
    """Turn a CTC recogniser's scores into text.

    The adapted model scores each word inside the search.

    MODEL is a model folder, an ARPA file, a KenLM binary or a hub name. SCORES are .npz, .npy
    or safetensors files, or folders of them, with [frames, labels] logits or log probabilities
    for each utterance.

    \b
    Example:
      lmadapt decode news scores/ --labels vocab.json --adapt-to agenda.txt -o talk.ctm
    """
    check_outputs(output, output_format, as_json)
    check_outputs(save_weights, None, False)
    loaded = load_model(model, options)
    sizes: dict[str, Any] = {} if count is None else {"count": count}
    result = loaded.decode(scores, tune=tune or None, **sizes, **options)
    if save_weights:
        result.weights.save(save_weights)
    print_ranked(result, output, output_format, as_json, "jsonl" if sizes else "kaldi")
