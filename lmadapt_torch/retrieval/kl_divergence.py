"""Ranking by KL divergence between n-gram models of query and document (Choi and Oh)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace, stack_rows, sum_rows
from lmadapt_torch.ngram import (
    BackoffModel,
    GroupCounts,
    count_histogram,
    discounted_counts,
    good_turing_ratios,
)
from lmadapt_torch.ngram.index import contexts_of
from lmadapt_torch.retrieval.ranker import Ranker, RetrievalSettings, df_mask, postings_of
from lmadapt_torch.tensors import CSR, PackedCSR, segment_sum, take, to_host, unique_inverse


@dataclass(frozen=True)
class KLDivergence(Ranker):
    """Choi and Oh's equations 2 to 4, averaged over the orders, in nats a word.

        score = sum over shared hw of p(hw | query) log(p(w | h, d) / (a_d p(w | h))) + log a_d

    A document's counts get Katz's discounts, and a_d is the back-off mass that those free.
    """

    postings: PackedCSR  # [n-grams of every order, documents]
    log_backoff_masses: Tensor  # [documents] the mean over orders of log a_d
    query_order: int

    @classmethod
    def fit(
        cls,
        counts: GroupCounts,
        background: BackoffModel,
        settings: RetrievalSettings,
        workspace: Workspace,
    ) -> Self:
        order, width = min(settings.query_order, counts.order), len(counts.sizes)
        models = [_DocumentModels.of(counts, background, n + 1, workspace) for n in range(order)]

        def postings(place: tuple[_DocumentModels, slice]) -> CSR:
            (model, part), first = place, place[1].start if place[0].order == 1 else None
            ratios = model.log_ratios(part)
            informative = df_mask(ratios.offsets.diff(), width, settings.max_share, first)
            return postings_of(ratios, informative, settings.postings)

        parts = [(model, part) for model in models for part in model.partitions(workspace)]
        log_masses = torch.stack([model.backoff_masses.log() for model in models]).mean(0)
        return cls(stack_rows(postings, parts, width, workspace), log_masses, order)

    @property
    def order(self) -> int:
        return self.query_order

    def score(self, queries: Sequence[CSR]) -> CSR:
        lengths = queries[0].row_sums() * self.order
        shares = [bag.with_values(bag.values / take(lengths, bag.rows)) for bag in queries]
        sums = self.postings.premultiplied(CSR.hstack(shares))
        return sums.with_values(sums.values + take(self.log_backoff_masses, sums.columns))

    def relative(self, scores: Tensor, best: Tensor) -> Tensor:
        return (scores - best).exp()


@dataclass(frozen=True)
class _DocumentModels:
    """Each document's Katz model of one order, which backs off to the corpus's."""

    order: int
    counts: PackedCSR  # [n-grams, documents]
    background: BackoffModel
    ratios: tuple[float, ...] | None  # Katz's discounts
    sizes: Tensor  # [documents]
    backoff_masses: Tensor  # [documents] a_d

    @staticmethod
    def of(
        counts: GroupCounts, background: BackoffModel, order: int, workspace: Workspace
    ) -> "_DocumentModels":
        table = counts.tables[order - 1].sparse
        histogram = sum_rows(lambda rows, _: count_histogram(rows.values), table, workspace)
        ratios = good_turing_ratios(to_host(histogram).tolist())

        def totals(rows: CSR, _: slice) -> Tensor:
            freed = rows.values - discounted_counts(rows.values.int(), ratios)
            return segment_sum(rows.columns, torch.stack([rows.values, freed]).double(), rows.width)

        sizes, freed = sum_rows(totals, table, workspace).float()
        return _DocumentModels(order, table, background, ratios, sizes, (freed + 0.5) / (sizes + 1))

    def partitions(self, workspace: Workspace) -> list[slice]:
        parts = self.counts.partitions(size := workspace.partition_size)
        if self.order == 1:
            return parts
        starts = [part.start for part in parts]
        return [part.ngrams for part in self.background.index.partitions(self.order, size, starts)]

    def log_ratios(self, part: slice) -> CSR:
        """log(p(w | h, d) / (a_d p(w | h))) at each count of a partition, [n-grams, documents]."""
        device = self.sizes.device
        counts = self.counts.between(part, device)
        if self.order == 1:
            totals, corpus = take(self.sizes, counts.columns), counts.row_sums() / self.sizes.sum()
        else:
            contexts = contexts_of(self.background.index.keys(self.order)[part].to(device))
            pairs, which = unique_inverse(
                take(contexts, counts.rows) * counts.width + counts.columns
            )
            totals = take(segment_sum(which, counts.values, len(pairs)), which)
            corpus = self.background.log_probs[self.order - 1][part].to(device).exp()
        in_document = discounted_counts(counts.values.int(), self.ratios) / totals
        corpus = take(corpus, counts.rows).clamp_(min=1e-20)
        backed_off = take(self.backoff_masses, counts.columns) * corpus
        return counts.with_values((in_document / backed_off).log().clamp(min=1e-9))
