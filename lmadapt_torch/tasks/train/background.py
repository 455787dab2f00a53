"""The static model that the adapters build on."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.monitor import Monitor
from lmadapt_torch.ngram import (
    BackoffModel,
    count_shards,
    cut_off,
    estimate_model,
    limit_vocabulary,
)
from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.progress import progress
from lmadapt_torch.tasks.config import Config
from lmadapt_torch.tensors import from_host, segment_sum, to_host
from lmadapt_torch.text import Corpus, Vocabulary, choose_vocabulary, oov_to_unk
from lmadapt_torch.text.diagnosis import oov_cause
from lmadapt_torch.text.word_lists import WordList

_MANY_UNKNOWN = 0.02
_SET_BY_BACKGROUND = ("smoothing", "min_counts", "vocabulary")


class Background(NamedTuple):
    model: BackoffModel
    vocabulary: Vocabulary


def background_of(
    corpus: Shards[Corpus],
    seen: Vocabulary,
    config: Config,
    given: Background | WordList | None,
    monitor: Monitor,
) -> tuple[Background, Shards[Corpus]]:
    """The given background or the corpus's own, and the corpus in its vocabulary."""
    counts = corpus.sum(lambda text: torch.bincount(text.words, minlength=len(seen)))
    vocabulary = given.vocabulary if given else choose_vocabulary(seen, counts, config.vocabulary)
    n_words = len(vocabulary)
    extended, ids = vocabulary.with_text(seen.array, exact=not config.compose_accents)
    new_ids = from_host(ids, corpus.device)
    known = corpus.view(lambda text: text.renumber(oov_to_unk(new_ids, n_words)))
    if given is not None:
        _check_coverage(segment_sum(new_ids, counts, len(extended)), extended, given)
    if isinstance(given, Background):
        return given, known
    if not config.vocabulary.closed:
        return Background(_estimate(known, n_words, n_words, config, monitor), vocabulary), known
    whole = corpus.view(lambda text: text.renumber(new_ids))
    return Background(_estimate(whole, len(extended), n_words, config, monitor), vocabulary), known


def _check_coverage(counts: Tensor, words: Vocabulary, given: Background | WordList) -> None:
    """Checks how much of the corpus, with counts [words], the given words cover.

    Those come first.
    """
    n_known = len(given.vocabulary)
    is_model = isinstance(given, Background)
    if (share := float(counts[n_known:].sum() / counts.sum())) <= _MANY_UNKNOWN:
        return
    cause = oov_cause(to_host(counts)[n_known:], words, n_known)
    if is_model or cause:
        remedy = cause or "To add them, first mix it with a model of the corpus."
        name = "background" if is_model else "word list"
        notice(
            f"the {name} lacks {share:.0%} of the corpus's words, which count as <unk>. {remedy}"
        )


def _estimate(
    corpus: Shards[Corpus], n_words: int, n_kept: int, config: Config, monitor: Monitor
) -> BackoffModel:
    """N-grams with a word from `n_kept` up are counted, and then dropped."""
    counts: list[Tensor] = []

    def levels() -> Iterator[OrderCounts]:
        found = count_shards(corpus, n_words, config.order, monitor)
        for level in progress(found, "estimating", config.order):
            if config.min_counts:
                counts.append(level.counts)
            yield level

    workspace = corpus.workspace
    model = estimate_model(
        levels(), config.smoothing, n_kept if n_kept < n_words else None, workspace
    )
    if config.min_counts:
        model = cut_off(model, counts[1:], config.min_counts, workspace)
    if n_kept == n_words:
        return model
    return limit_vocabulary(model, torch.arange(n_words, device=model.device) < n_kept, workspace)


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
