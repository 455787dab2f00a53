"""One pass of LDA's sparse step over a chunk of documents, each of which has a few active topics.

Before a pass, a document gives its weakest slots to topics that are drawn from its words. A draw is
a hash of the document and the pass, and all sums are exact. The result is therefore the same
however the corpus is cut into chunks and ranks.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.distributed import SortedRun, Workspace
from lmadapt_torch.tensors import (
    CSR,
    PackedCSR,
    TensorTree,
    batches,
    hash_combine,
    map_batches,
    take,
    to_host,
    where_true,
)
from lmadapt_torch.tensors.active_topics import ActiveTopics, collapsed_step

_FRESH_SHARE = 4  # one slot in so many gets a new topic in each pass
_URN_SIZE = 32
_PHASES = 1 << 10  # the offsets from which a systematic sample may start
_BLOCK_CELLS = 1 << 19  # of [words, topics], which then stay in a CPU's cache
_BYTES_PER_CELL = 24
_CELLS_PER_ENTRY = 4  # an entry counts for so many cells in the size of a block


@dataclass(frozen=True)
class Assignments(TensorTree):
    """A chunk's share of the variational posterior."""

    topics: Tensor  # [documents, slots] int32, distinct; an empty slot has -1
    phi: Tensor  # [entries, slots] uint8, with the entries in the order of their words


def run_pass(
    by_word: CSR,
    phi: Tensor,
    active: ActiveTopics,
    word_topic: PackedCSR | None,
    kind: torch.dtype,
    workspace: Workspace,
) -> tuple[SortedRun, Tensor, Tensor]:
    """Updates phi in place, for counts [words, documents]. Without n_wk, it only sums phi.

    The dense form of [words, topics] is held for only a block of words at a time. The sums are of
    this `kind` of integer, and in shares of a token. Returns the chunk's part of n_wk, keyed by
    word * topics + topic; n_dk [documents, slots]; and the sum over tokens of their log scores.
    """
    n_topics = len(active.scales)
    device = phi.device
    document_sums = torch.zeros_like(active.topics, dtype=kind)

    def step(block: tuple[slice, slice]) -> list[Tensor]:
        words, part = block
        offsets = by_word.offsets[words.start : words.stop + 1] - part.start
        entries = CSR(offsets, by_word.columns[part], by_word.values[part], by_word.width)
        in_word = None if word_topic is None else word_topic.between(words, device).to_dense()
        sums = torch.zeros((len(entries), n_topics), dtype=kind, device=device)
        totals = collapsed_step(phi[part], entries, active, in_word, sums, document_sums)
        cells = where_true(sums.view(-1).bool())
        values = take(sums.view(-1), cells)
        log_scores = totals.log_().mul_(entries.values).sum().double()
        return [cells.add_(words.start * n_topics), values, log_scores[None]]

    keys, values, log_scores = workspace.concat_own(step, _blocks(by_word, n_topics, workspace))
    return SortedRun(keys, values), document_sums.float(), log_scores.sum().to(device)


def _blocks(by_word: CSR, n_topics: int, workspace: Workspace) -> list[tuple[slice, slice]]:
    """Ranges of words, and of their entries."""
    costs = torch.arange(len(by_word) + 1, device=by_word.offsets.device).mul_(n_topics)
    costs.add_(by_word.offsets, alpha=_CELLS_PER_ENTRY)
    spans = batches(costs, workspace.work_size(_BLOCK_CELLS, _BYTES_PER_CELL)) or [(0, 0)]
    starts = to_host(by_word.offsets)
    return [(slice(*span), slice(*starts[list(span)].tolist())) for span in spans]


def with_fresh_topics(
    counts: CSR, documents: Tensor, topics: Tensor, by_slot: Tensor, urns: Tensor, seed: int
) -> tuple[Tensor, Tensor]:
    """The topics and n_dk, both [documents, slots], with new topics in the weakest slots.

    Each is drawn from the urn of one of the document's words, of counts [documents, words]. One
    that the document has already leaves its slot as it was. `documents` has their numbers in the
    whole corpus.
    """
    n_slots = topics.shape[1]
    places = torch.arange(n_slots, device=topics.device)
    n_fresh = min(n_slots - 1, max(1, n_slots // _FRESH_SHARE))
    if not (n_fresh and len(counts.values)):
        return topics, by_slot
    seeds = hash_combine(torch.full_like(documents, seed), documents)
    hashes = hash_combine(seeds[:, None].expand(-1, n_fresh), places[:n_fresh])
    lengths = counts.offsets.diff()[:, None]
    entries = ((hashes >> 32) & 0x7FFFFFFF).mul_(lengths).bitwise_right_shift_(31)
    entries.add_(counts.offsets[:-1, None]).clamp_(max=len(counts.values) - 1)
    words = take(counts.columns, entries.view(-1))
    balls = ((hashes >> 16) & (_URN_SIZE - 1)).view(-1).add_(words, alpha=_URN_SIZE)
    drawn = take(urns.view(-1), balls).view_as(hashes)
    # The place breaks ties, which each device would otherwise break in its own way.
    strengths = by_slot.long().masked_fill_(topics < 0, -1).mul_(n_slots).add_(places)
    weakest = strengths.topk(n_fresh, largest=False).indices
    is_old = (drawn[:, :, None] == topics[:, None, :]).any(2) | (lengths == 0)
    is_old |= (drawn[:, :, None] == drawn[:, None, :]).tril_(-1).any(2)
    drawn = torch.where(is_old, topics.gather(1, weakest), drawn)
    kept_counts = by_slot.gather(1, weakest).mul_(is_old)
    return topics.scatter(1, weakest, drawn), by_slot.scatter(1, weakest, kept_counts)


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
