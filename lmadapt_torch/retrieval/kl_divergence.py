"""Ranking by KL divergence between n-gram models of query and document (Choi and Oh)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace, sum_rows
from lmadapt_torch.distributed.sparse_tables import of_pieces, row_pieces
from lmadapt_torch.ngram import (
    BackoffModel,
    GroupCounts,
    count_histogram,
    discounted_counts,
    good_turing_ratios,
)
from lmadapt_torch.ngram.index import contexts_of
from lmadapt_torch.retrieval.ranker import (
    Ranker,
    RetrievalSettings,
    df_mask,
    postings_of,
    top_candidates,
)
from lmadapt_torch.tensors import (
    CSR,
    ColumnWeights,
    PackedCSR,
    SampledMatrix,
    segment_sum,
    take,
    to_host,
    unique_inverse,
    where_true,
)

_SHARPNESS = 2.5  # so that one `retrieval.power` suits this ranker and the others


@dataclass(frozen=True)
class KLDivergence(Ranker):
    """Choi and Oh's equations 2 to 4, in a weighted mean over the orders, in nats a word.

        score = sum over shared hw of p(hw | query) log(p(w | h, d) / (a_d p(w | h))) + log a_d

    A document's counts get Katz's discounts, and a_d is its back-off weight. The postings, which
    lack common terms and most documents, only choose the candidates that are then scored in full.
    """

    postings: PackedCSR  # [n-grams of every order, documents]
    log_backoffs: Tensor  # [documents] the mean over orders of log a_d
    query_order: int
    # [n-grams of every order, documents]. Format 1 has none, and ranks by its postings alone.
    log_ratios: SampledMatrix | None = None
    n_candidates: int | None = None

    @classmethod
    def fit(
        cls,
        counts: GroupCounts,
        background: BackoffModel,
        settings: RetrievalSettings,
        workspace: Workspace,
    ) -> Self:
        order = min(settings.query_order, counts.order)
        width = len(counts.sizes)
        models = [_DocumentModels.of(counts, background, n + 1, workspace) for n in range(order)]
        shares = [settings.order_weight**n for n in range(order)]
        weights = [share * order / sum(shares) for share in shares]  # whose mean is 1

        def pieces(place: tuple[_DocumentModels, slice]) -> list[Tensor]:
            model, part = place
            first = place[1].start if place[0].order == 1 else None
            ratios = model.log_ratios(part)
            ratios.values.mul_(weights[model.order - 1])
            informative = df_mask(ratios.offsets.diff(), width, settings.max_share, first)
            postings = postings_of(ratios.keep(ratios.values > 0), informative, settings.postings)
            return [*row_pieces(postings), *row_pieces(ratios)]

        parts = [(model, part) for model in models for part in model.partitions(workspace)]
        tables = workspace.concat(pieces, parts)
        return cls(
            of_pieces(tables[:3], width, workspace),
            torch.stack([each.backoffs.log() * weights[each.order - 1] for each in models]).mean(0),
            order,
            SampledMatrix(of_pieces(tables[3:], width, workspace)),
            None if settings.count is None else max(settings.count, settings.candidates),
        )

    @property
    def order(self) -> int:
        return self.query_order

    def score(self, queries: Sequence[CSR], count: int | None = None) -> CSR:
        lengths = queries[0].row_sums() * self.order
        bags = [bag.with_values(bag.values / take(lengths, bag.rows)) for bag in queries]
        shares = CSR.hstack(bags)
        sums = self.postings.premultiplied(shares)
        if self.log_ratios is not None and len(sums.values):
            sums = self._exact(self.log_ratios, shares, sums)
        return sums.with_values(sums.values + take(self.log_backoffs, sums.columns))

    def relative(self, scores: CSR, best: Tensor) -> Tensor:
        """A score has no natural 0, so that is put a little below the worst candidate's."""
        gaps = scores.with_values(take(best, scores.rows) - scores.values)
        if self.log_ratios is None:
            return gaps.values.neg().exp_()
        ranges = take(gaps.row_maxima().mul_(1.05).clamp_(min=1e-9), scores.rows)
        return (1 - gaps.values / ranges) ** _SHARPNESS

    def _exact(self, ratios: SampledMatrix, shares: CSR, rough: CSR) -> CSR:
        """The sums [queries, documents] over all shared terms, for the best of the rough ones."""
        count = min(self.n_candidates or rough.width, int(rough.offsets.diff().max()))
        relative = rough.values / take(rough.row_maxima(), rough.rows)
        likely = rough.keep(top_candidates(rough.rows, relative, len(rough), count))
        chosen = ColumnWeights.by_rank(likely, count)
        assert chosen.columns is not None
        cells = where_true(chosen.weights.view(-1) > 0)
        sums = ratios.products(shares, chosen)
        documents = take(chosen.columns.view(-1), cells)
        shape = (len(rough), rough.width)
        return CSR.from_coo(cells // count, documents, shape, take(sums.view(-1), cells))


@dataclass(frozen=True)
class _DocumentModels:
    """Each document's Katz model of one order, which backs off to the corpus's.

    The paper has one back-off weight for a document. Above order 1 that is its freed mass over the
    corpus's mass on what it lacks, each averaged over its tokens' contexts.
    """

    order: int
    counts: PackedCSR  # [n-grams, documents]
    background: BackoffModel
    ratios: tuple[float, ...] | None  # Katz's discounts
    sizes: Tensor  # [documents] in tokens
    backoffs: Tensor  # [documents] a_d

    @staticmethod
    def of(
        counts: GroupCounts, background: BackoffModel, order: int, workspace: Workspace
    ) -> "_DocumentModels":
        table = counts.tables[order - 1].sparse
        histogram = sum_rows(lambda rows, _: count_histogram(rows.values), table, workspace)
        ratios = good_turing_ratios(to_host(histogram).tolist())
        models = _DocumentModels(order, table, background, ratios, counts.sizes, counts.sizes)

        def masses(part: slice) -> Tensor:
            rows, kept, totals, corpus = models._terms(part)
            terms = torch.stack([rows.values, kept, totals * corpus]).double()
            return segment_sum(rows.columns, terms, rows.width)

        # The pseudo-counts keep both masses above 0 in a very short document.
        tokens, kept, seen = workspace.sum(masses, models.partitions(workspace))
        return replace(models, backoffs=((tokens - kept + 0.5) / (tokens - seen + 0.5)).float())

    def partitions(self, workspace: Workspace) -> list[slice]:
        size = workspace.partition_size
        parts = self.counts.partitions(size)
        if self.order == 1:
            return parts
        starts = [part.start for part in parts]
        return [part.ngrams for part in self.background.index.partitions(self.order, size, starts)]

    def log_ratios(self, part: slice) -> CSR:
        """log(p(w | h, d) / (a_d p(w | h))) at each count of a partition, [n-grams, documents]."""
        rows, kept, totals, corpus = self._terms(part)
        backed_off = take(self.backoffs, rows.columns) * corpus.clamp_(min=1e-20)
        return rows.with_values((kept / totals / backed_off).log_())

    def _terms(self, part: slice) -> tuple[CSR, Tensor, Tensor, Tensor]:
        """The counts; and at each, its discounted count, its context's count, and p(w | h)."""
        device = self.sizes.device
        rows = self.counts.between(part, device)
        if self.order == 1:
            totals = take(self.sizes, rows.columns)
            corpus = rows.row_sums() / self.sizes.sum()
        else:
            contexts = contexts_of(self.background.index.keys(self.order)[part].to(device))
            pairs, which = unique_inverse(take(contexts, rows.rows) * rows.width + rows.columns)
            totals = take(segment_sum(which, rows.values, len(pairs)), which)
            corpus = self.background.log_probs[self.order - 1][part].to(device).exp()
        kept = discounted_counts(rows.values.int(), self.ratios)
        return rows, kept, totals, take(corpus, rows.rows)
