"""A class-based cache, so that a repeated word is expected only where its class is."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import torch
from pydantic import Field
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.ngram_cache import CacheSpec, class_words
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.distributed import key_table
from lmadapt_torch.ngram import BackoffModel, Partition
from lmadapt_torch.ngram.index import ngram_keys
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import CSR, KeyTable, segment_sum, take, take_or_zero
from lmadapt_torch.text import SPECIAL_TOKENS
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
        classes = word_classes(
            data.corpus,
            model.index.n_words,
            settings.n_classes,
            settings.passes,
            data.seed,
            data.monitor,
        )
        width, workspace = settings.n_classes + len(SPECIAL_TOKENS), data.workspace

        def by_class(order: int, part: Partition) -> list[Tensor]:
            rows = model.excess(order, part)
            shape = (len(rows), width)
            sums = CSR.from_coo(rows.rows, take(classes, rows.columns), shape, rows.values)
            return [ngram_keys(sums.rows + part.contexts.start, sums.columns), sums.values]

        tables, excesses = [], []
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
        classes, (class_probs, word_probs) = take(self.classes, words), self._unigrams
        probs = take(class_probs, classes)
        backoffs = self.background.backoffs_at(queries.contexts)
        for table, excess, contexts, backoff in zip(
            self.tables, self.excesses, queries.contexts[1:], backoffs, strict=False
        ):
            pairs = table.find(ngram_keys(queries.broadcast(contexts), classes))
            probs = take_or_zero(excess, pairs) + queries.broadcast(backoff) * probs
        within = take(word_probs, words)[None]
        if evidence.cache is not None:
            seen = evidence.cache.unigram_counts(
                queries, lambda words: words * (words < len(self.classes))
            )
            seen_alike = evidence.cache.unigram_counts(
                queries, lambda words: class_words(self.classes, words)
            )
            cached = (seen + self.smoothing * within) / (seen_alike + self.smoothing)
            within = torch.cat([within, cached])
        active = probs.new_ones((len(within), len(evidence.states)))
        return Proposal(probs.clamp(min=0) * within, active, active[:0])

    @cached_property
    def _unigrams(self) -> tuple[Tensor, Tensor]:
        """p(c) [classes] and p(w | c) [words]."""
        probs = self.background.log_probs[0].exp()
        totals = segment_sum(self.classes, probs.double(), int(self.classes.max()) + 1).float()
        return totals, probs / take(totals, self.classes).clamp(min=1e-30)
