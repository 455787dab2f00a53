"""One pass of sparse variational inference for LDA, over a chunk of documents.

An entry is a word of a document. It keeps a few topics (Hughes and Sudderth 2016), and weighs them
against a few that are drawn from its document and from its word, as in WarpLDA (Chen et al. 2016).
Sums by document are read with the entries in the order of their documents, and sums by word in the
order of their words, so that each is read a few rows at a time.

A draw is a hash of the entry and the pass, and shares are rounded so that their sums are exact.
The result is therefore the same however the corpus is cut into chunks and ranks.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.distributed import SortedRun, Workspace
from lmadapt_torch.tensors import (
    CSR,
    Cells,
    PackedCSR,
    TensorTree,
    batches,
    cell_sums,
    hash_combine,
    map_batches,
    take,
    where_true,
)

_DRAWS = 2  # from the document, and as many from the word; twice as many gain 1% in perplexity
_DRAW_BITS = 16  # of a hash, for each draw
_URN_SIZE = 32
_PHASES = 1 << 10  # the offsets from which a systematic sample may start
_BATCH_ENTRIES = 1 << 15
_BYTES_PER_ENTRY = 1000
_TOPIC_BITS = (1 << 32) - 1


@dataclass(frozen=True)
class Entries(TensorTree):
    """A chunk's counts in both orders."""

    by_document: CSR  # [documents, words]
    by_word: CSR  # [words, documents]
    to_words: Tensor  # [entries] int32; `take` with it turns the first order into the second
    to_documents: Tensor  # [entries] int32; and back
    documents: Tensor  # [documents] their numbers in the whole corpus

    @staticmethod
    def of(counts: CSR, documents: Tensor) -> "Entries":
        by_word, order = counts.transpose()
        places = torch.arange(len(order), dtype=torch.int32, device=order.device)
        inverse = torch.empty_like(places).scatter_(0, order, places)
        return Entries(counts, by_word, order.int(), inverse, documents)


@dataclass(frozen=True)
class KeptTopics(TensorTree):
    """phi, with the entries in the order of their words. An entry's best topic is first."""

    topics: Tensor  # [kept, entries] int32
    shares: Tensor  # [kept, entries]; a spare place has 0


@dataclass(frozen=True)
class SparseStep:
    """phi_dwk is proportional to (n_dk + alpha) (n_wk + eta) / (n_k + words * eta).

    The counts n are expected under the last phi. A `collapsed` step leaves the entry's own count
    out of them, as CVB0 does (Asuncion et al. 2009). Any other is a step of plain EM.
    """

    word_topic: PackedCSR  # n_wk
    sizes: Tensor  # [topics] n_k
    urns: Tensor  # [words, urn size] topics, drawn in proportion to n_wk
    alpha: float
    eta: float
    collapsed: bool
    seed: int  # of this pass
    workspace: Workspace
    resolution: int = 1 << 10  # shares are whole multiples of its inverse

    def __call__(self, entries: Entries, kept: KeptTopics) -> tuple[KeptTopics, Tensor]:
        """The new phi, and the log likelihood [] of the chunk under the topics that it keeps."""
        drawn, in_document = self._by_document(entries, kept)

        def update(span: tuple[int, int]) -> tuple[Tensor, Tensor, Tensor]:
            counts, part = _between(entries.by_word, span)
            places = entries.to_words[part]
            topics = torch.cat([kept.topics[:, part], take(drawn, places)])
            known = self.word_topic.between(slice(*span), counts.values.device)
            in_word = cell_sums(
                Cells(known.rows, known.columns[None]),
                known.values[None],
                Cells(counts.rows, topics),
                (len(known), known.width),
            )
            own = kept.shares[:, part] * counts.values
            scores = self._scores(topics, take(in_document, places), in_word, own)
            topics, scores = _best(topics, scores, len(own))
            total = scores.sum(0).clamp_(min=1e-37)
            shares = scores.div_(total).mul_(self.resolution).round_().div_(self.resolution)
            return topics, shares, (counts.values * total.log_()).sum().double()

        spans = _spans(entries.by_word, self.workspace)
        topics, shares, fits = zip(*map_batches(update, spans, self.sizes.device), strict=True)
        lengths = entries.by_document.row_sums().double()
        normalisers = lengths @ (lengths + self.alpha * len(self.sizes)).log()
        return KeptTopics(torch.cat(topics, 1), torch.cat(shares, 1)), sum(fits, -normalisers)

    def _by_document(self, entries: Entries, kept: KeptTopics) -> tuple[Tensor, Tensor]:
        """The topics [draws, entries] that are drawn, and n_dk [kept + draws, entries]."""

        def read(span: tuple[int, int]) -> tuple[Tensor, Tensor]:
            counts, part = _between(entries.by_document, span)
            topics = take(kept.topics, entries.to_documents[part])
            own = take(kept.shares, entries.to_documents[part]).mul_(counts.values)
            drawn = self._draws(counts, entries.documents[slice(*span)], topics[0])
            wanted = Cells(counts.rows, torch.cat([topics, drawn]))
            shape = (len(counts), len(self.sizes))
            return drawn, cell_sums(Cells(counts.rows, topics), own, wanted, shape)

        spans = _spans(entries.by_document, self.workspace)
        drawn, sums = zip(*map_batches(read, spans, self.sizes.device), strict=True)
        return torch.cat(drawn, 1), torch.cat(sums, 1)

    def _draws(self, counts: CSR, documents: Tensor, best: Tensor) -> Tensor:
        """[draws, entries]: the best topics of others in the document, and some of the word's."""
        seeds = hash_combine(torch.full_like(documents, self.seed), documents)
        hashes = hash_combine(take(seeds, counts.rows), counts.columns)
        shifts = torch.arange(2 * _DRAWS, device=hashes.device)[:, None] * _DRAW_BITS
        for_document, for_word = ((hashes >> shifts) & ((1 << _DRAW_BITS) - 1)).chunk(2)
        # A draw from the document is one of its entries, and one from the word a place in its urn.
        others = for_document.mul_(take(counts.offsets.diff(), counts.rows)) >> _DRAW_BITS
        others += take(counts.offsets, counts.rows)
        balls = (for_word & (_URN_SIZE - 1)).add_(counts.columns, alpha=_URN_SIZE)
        drawn = [take(best, others.view(-1)), take(self.urns.view(-1), balls.view(-1))]
        return torch.cat(drawn).view(2 * _DRAWS, len(hashes))

    def _scores(self, topics: Tensor, in_document: Tensor, in_word: Tensor, own: Tensor) -> Tensor:
        """The scores of topics [candidates, entries]. The first are kept, and have counts `own`."""
        sizes = take(self.sizes, topics.view(-1)).view_as(topics)
        if self.collapsed:
            left_out = torch.zeros_like(sizes)
            for topic, count in zip(topics, own, strict=False):
                left_out.addcmul_(topics == topic, count)
            for counts in (in_document, in_word, sizes):
                counts.sub_(left_out).clamp_(min=0)
        sizes += self.eta * len(self.word_topic)
        return in_document.add_(self.alpha).mul_(in_word.add_(self.eta)).div_(sizes)


def urns_of(word_topic: PackedCSR, seed: int, workspace: Workspace) -> Tensor:
    """[words, urn size] int32: a systematic sample of each word's topics, in proportion to n_wk."""
    device = workspace.device

    def sample(part: slice) -> Tensor:
        rows = word_topic.between(part, device)
        words = torch.arange(part.start, part.stop, device=device)
        hashes = hash_combine(torch.full_like(words, seed), words)
        phases = (((hashes >> 40) & (_PHASES - 1)) + 0.5) / _PHASES  # uniform between 0 and 1
        # Evenly spaced marks on each word's stretch of the cumulative counts pick its topics.
        steps = (torch.arange(_URN_SIZE, device=device) + phases[:, None]).double()
        before = torch.cat([steps.new_zeros(1), rows.values.double()]).cumsum(0)
        bounds = take(before, rows.offsets)
        marks = steps.mul_(bounds.diff()[:, None] / _URN_SIZE).add_(bounds[:-1, None])
        topics = pad(rows.columns, (1, 1))  # the mark of a word without counts may lie outside
        return take(topics, torch.searchsorted(before, marks.view(-1))).view_as(marks)

    parts = word_topic.partitions(max(1, workspace.partition_size // 8))
    return torch.cat(list(map_batches(sample, parts, device)))


def expected_counts(
    counts: CSR, kept: KeptTopics, n_topics: int, workspace: Workspace
) -> SortedRun:
    """The non-zeros of [rows, topics], for counts whose entries are in the order of `kept`."""

    def summed(span: tuple[int, int]) -> SortedRun:
        rows, part = _between(counts, span)
        values = (kept.shares[:, part] * rows.values).view(-1)
        cells = ((rows.rows + span[0]) * n_topics + kept.topics[:, part]).view(-1)
        present = where_true(values > 0)
        return SortedRun.of(take(cells, present), take(values, present).double())

    runs = list(map_batches(summed, _spans(counts, workspace), workspace.device))
    return SortedRun(torch.cat([run.keys for run in runs]), torch.cat([run.values for run in runs]))


def _best(topics: Tensor, scores: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The `count` best of each entry's candidates. A topic that is there twice counts once.

    The bits of a positive float sort as an integer, so a key holds a score above its topic.
    """
    keys = (scores.view(torch.int32).long() << 32).bitwise_or_(topics)
    best = []
    for _ in range(count):
        best.append(keys.amax(0))
        keys = torch.where(keys == best[-1], best[-1] & _TOPIC_BITS, keys)  # its score becomes 0
    keys = torch.stack(best)
    return (keys & _TOPIC_BITS).int(), (keys >> 32).int().view(torch.float32)


def _spans(counts: CSR, workspace: Workspace) -> list[tuple[int, int]]:
    size = workspace.work_size(_BATCH_ENTRIES, _BYTES_PER_ENTRY)
    return batches(counts.offsets, size) or [(0, 0)]


def _between(counts: CSR, span: tuple[int, int]) -> tuple[CSR, slice]:
    """Some rows, and where their entries are."""
    rows = counts.between(*span)
    start = int(counts.offsets[span[0]])
    return rows, slice(start, start + len(rows.values))
