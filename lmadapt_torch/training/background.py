"""The static model that the adapters build on."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.monitor import Monitor
from lmadapt_torch.ngram import BackoffModel, count_shards, cut_off, estimate_model
from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.tensors import from_host
from lmadapt_torch.text import UNKNOWN, Corpus, Vocabulary, choose_vocabulary
from lmadapt_torch.training.config import Config

_MANY_UNKNOWN = 0.02
_SET_BY_BACKGROUND = ("smoothing", "min_counts", "vocabulary")


class Background(NamedTuple):
    model: BackoffModel
    vocabulary: Vocabulary


def background_of(
    corpus: Shards[Corpus],
    seen: Vocabulary,
    config: Config,
    given: Background | None,
    encoding: str | None,
    monitor: Monitor,
) -> tuple[Background, Shards[Corpus]]:
    """The given background or the corpus's own, and the corpus in its vocabulary."""
    counts = corpus.sum(lambda text: torch.bincount(text.words, minlength=len(seen)))
    vocabulary = (
        given.vocabulary if given else choose_vocabulary(seen, counts, config.vocabulary, encoding)
    )
    new_ids = from_host(vocabulary.find(seen.array), corpus.device).clamp(min=UNKNOWN)
    corpus = corpus.view(lambda text: text.renumber(new_ids))
    if given is None:
        return Background(_estimate(corpus, len(vocabulary), config, monitor), vocabulary), corpus
    if (share := float((counts * (new_ids == UNKNOWN)).sum() / counts.sum())) > _MANY_UNKNOWN:
        notice(
            f"the background lacks {share:.0%} of the corpus's words, which count as <unk>. "
            "To add them, first mix it with a model of the corpus."
        )
    return given, corpus


def _estimate(
    corpus: Shards[Corpus], n_words: int, config: Config, monitor: Monitor
) -> BackoffModel:
    counts: list[Tensor] = []

    def levels() -> Iterator[OrderCounts]:
        for level in count_shards(corpus, n_words, config.order, monitor):
            if config.min_counts:
                counts.append(level.counts)
            yield level

    model = estimate_model(levels(), config.smoothing)
    return cut_off(model, counts[1:], config.min_counts) if config.min_counts else model


def config_for_background(settings: Config, background: Config) -> Config:
    """The config with the background's order. It may not ask for what the background settles."""
    order = background.order
    if "order" in settings.model_fields_set and settings.order != order:
        raise LmadaptError(
            f"the background is of order {order}, so the order cannot be {settings.order}."
        )
    for key in _SET_BY_BACKGROUND:
        if key in settings.model_fields_set:
            raise LmadaptError(f"the config key '{key}' has no effect on a given background.")
    if settings.tokenizer == "sentencepiece" and settings.sentencepiece.model is None:
        raise LmadaptError(
            "set sentencepiece.model to the pieces that the background was made with."
        )
    if background.tokenizer not in ("whitespace", settings.tokenizer):
        raise LmadaptError(f"the background needs --tokenizer {background.tokenizer}.")
    return settings.model_copy(update={"order": order})
