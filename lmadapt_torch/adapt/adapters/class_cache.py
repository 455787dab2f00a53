"""A class-based cache, so that a repeated word is expected only where its class is."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import torch
from pydantic import Field
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.evidence.cache_views import CacheView
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.ngram_cache import CacheSpec
from lmadapt_torch.adapt.queries import NextWords, Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.distributed import key_table
from lmadapt_torch.ngram import BackoffModel, Partition
from lmadapt_torch.ngram.index import ngram_keys
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import CSR, KeyTable, segment_sum, take, take_or_zero
from lmadapt_torch.text import SPECIAL_TOKENS, oov_to_unk
from lmadapt_torch.topics.word_classes import word_classes

_MAX_CONTEXT = 2


class ClassSettings(Settings):
    n_classes: int = Field(default=32, ge=1)
    passes: int = Field(default=30, ge=1)
    smoothing: float = Field(default=0.3, gt=0)  # the pseudo-count of each class in the cache


@dataclass(frozen=True)
class ClassAdapter(Adapter):
    """p(c | h) p(w | c), as in Kuhn and De Mori's cache but with learned classes.

    p(c | h) is the background's total over the class. p(w | c) is the background's in the first
    component, and the cache's, at each rate of decay, in the others.
    """

    background: BackoffModel
    classes: Tensor  # [words]
    tables: tuple[KeyTable, ...]  # for orders from 2, the (context, class) pairs seen
    excesses: tuple[Tensor, ...]  # for each, `BackoffModel.excesses` summed over the class
    smoothing: float

    settings_class = ClassSettings

    @classmethod
    def fit(cls, data: TrainingData, settings: ClassSettings) -> Self:
        model = data.background
        start = None
        if data.earlier is not None and data.earlier.classes is not None:
            start = take(data.earlier.classes, data.earlier.word_ids)
        classes = word_classes(
            data.corpus,
            n_words=model.index.n_words,
            n_classes=settings.n_classes,
            passes=settings.passes,
            seed=data.seed,
            monitor=data.monitor,
            start=start,
        )
        width = settings.n_classes + len(SPECIAL_TOKENS)
        workspace = data.workspace

        def by_class(order: int, part: Partition) -> list[Tensor]:
            rows = model.excess(order, part)
            shape = (len(rows), width)
            sums = CSR.from_coo(rows.rows, take(classes, rows.columns), shape, rows.values)
            return [ngram_keys(sums.rows + part.contexts.start, sums.columns), sums.values]

        tables = []
        excesses = []
        for order in range(2, min(model.order, _MAX_CONTEXT + 1) + 1):
            parts = model.index.partitions(order, workspace.partition_size)
            keys, sums = workspace.concat(partial(by_class, order), parts)
            tables.append(key_table(keys, workspace, n_levels=1))
            excesses.append(sums)
        return cls(model, classes, tuple(tables), tuple(excesses), settings.smoothing)

    def large_tables(self) -> list[Tensor]:
        return list(self.excesses)

    @property
    def cache_spec(self) -> CacheSpec:
        return CacheSpec(classes=self.classes)

    def propose(self, evidence: Evidence, queries: Queries) -> Proposal:
        words = queries.ngrams[0]
        probs = self._class_probs(queries, take(self.classes, words))
        within = take(self._unigrams[1], words).unsqueeze(0)
        if evidence.cache is not None:
            seen, seen_alike = self._seen(evidence.cache, queries)
            cached = seen.add_(within, alpha=self.smoothing).div_(seen_alike + self.smoothing)
            within = torch.cat([within, cached])
        active = probs.new_ones((len(within), len(evidence.states)))
        return Proposal(probs * within, active, active[:0])

    def add_next_probs(
        self, probs: Tensor, weights: Tensor, evidence: Evidence, at: NextWords
    ) -> None:
        """p(w | c) times a scale for each class, plus a term for each word of the cache."""
        class_probs, within = self._unigrams
        n_words = len(self.classes)
        every = torch.arange(len(class_probs), dtype=torch.int32, device=probs.device)
        by_class = self._class_probs(at.unmatched(every), every.repeat(len(at))).view(len(at), -1)
        scales = weights.unsqueeze(2) * by_class  # [components, rows, classes]
        if evidence.cache is not None:
            seen, seen_alike = (
                part.reshape(len(part), len(at), -1)
                for part in self._seen(evidence.cache, at.cached)
            )
            classes = (
                take(self.classes, oov_to_unk(at.cached_words, n_words)).long().expand_as(seen)
            )
            scales[1:] /= (
                torch.zeros_like(scales[1:]).scatter_(2, classes, seen_alike).add_(self.smoothing)
            )
            probs.index_add_(1, at.cached_words, seen.mul_(scales[1:].gather(2, classes)).sum(0))
            scales[1:] *= self.smoothing
        probs[:, :n_words].addcmul_(take(scales.sum(0), self.classes), within)

    def _class_probs(self, queries: Queries, classes: Tensor) -> Tensor:
        """p(c | h) of classes [queries]."""
        probs = take(self._unigrams[0], classes)
        backoffs = queries.backoffs(self.background)
        for table, excess, contexts, backoff in zip(
            self.tables, self.excesses, queries.contexts[1:], backoffs, strict=False
        ):
            pairs = table.find(ngram_keys(queries.broadcast(contexts), classes))
            probs = take_or_zero(excess, pairs).addcmul_(queries.broadcast(backoff), probs)
        return probs.clamp_(min=0)

    def _seen(self, cache: CacheView, queries: Queries) -> tuple[Tensor, Tensor]:
        """The counts [channels, queries] of each word, unless it is a new one, and of its class."""
        counts = cache.counts(queries).ngrams
        return counts[:, 0] * (queries.words < len(self.classes)), counts[:, -1]

    @cached_property
    def _unigrams(self) -> tuple[Tensor, Tensor]:
        """p(c) [classes] and p(w | c) [words]."""
        probs = self.background.log_probs[0].exp()
        totals = segment_sum(self.classes, probs.double(), int(self.classes.max()) + 1).float()
        return totals, probs / take(totals, self.classes).clamp(min=1e-30)
