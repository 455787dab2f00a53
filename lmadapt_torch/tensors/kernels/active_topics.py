"""A pass of collapsed variational LDA, in which an entry's scores never leave the registers."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from lmadapt_torch.tensors.active_topics import UNIT, ActiveTopics
from lmadapt_torch.tensors.csr import CSR

_UNIT = tl.constexpr(UNIT)
_TILE = 512  # cells of [entries, slots] in a program
_WARPS = 4
# Programs that run together take tiles from so many stripes of the entries. Neighbouring tiles are
# mostly of one word, and their additions to its sums would wait for each other.
_STRIPES = 256


def collapsed_step(
    phi: Tensor,
    entries: CSR,
    active: ActiveTopics,
    in_word: Tensor | None,
    word_sums: Tensor,
    document_sums: Tensor,
) -> Tensor:
    totals = torch.ones_like(entries.values)
    n_slots = phi.shape[1]
    lanes = triton.next_power_of_2(n_slots)
    n_entries = max(1, _TILE // lanes)
    n_tiles = triton.cdiv(len(phi), n_entries)
    n_stripes = max(1, min(n_tiles, _STRIPES))
    _step[(triton.cdiv(n_tiles, n_stripes) * n_stripes,)](
        phi,
        entries.rows,
        entries.columns,
        entries.values,
        active.topics,
        active.counts,
        active.scales,
        in_word,
        word_sums,
        document_sums,
        totals,
        active.alpha,
        active.eta,
        len(phi),
        word_sums.shape[1],
        n_stripes,
        n_slots,
        lanes,
        n_entries,
        num_warps=_WARPS,
    )
    return totals


# Assuming no alignment keeps an entry's slots on neighbouring threads, where their loads combine.
@triton.jit(
    do_not_specialize=["n_entries", "n_topics", "n_stripes"],
    do_not_specialize_on_alignment=["phi", "documents", "counts", "topics", "in_documents"],
)
def _step(
    phi: tl.tensor,
    words: tl.tensor,
    documents: tl.tensor,
    counts: tl.tensor,
    topics: tl.tensor,
    in_documents: tl.tensor,
    scales: tl.tensor,
    in_words: tl.tensor,
    word_sums: tl.tensor,
    document_sums: tl.tensor,
    totals: tl.tensor,
    alpha: tl.float32,
    eta: tl.float32,
    n_entries: tl.int64,
    n_topics: tl.int64,
    n_stripes: tl.int32,
    SLOTS: tl.constexpr,
    LANES: tl.constexpr,
    ENTRIES: tl.constexpr,
) -> None:
    program = tl.program_id(0)
    tile = program % n_stripes * (tl.num_programs(0) // n_stripes) + program // n_stripes
    entries = tile.to(tl.int64) * ENTRIES + tl.arange(0, ENTRIES)
    lanes = tl.arange(0, LANES)[None, :]
    is_entry = entries < n_entries
    is_cell = is_entry[:, None] & (lanes < SLOTS)
    count = tl.load(counts + entries, mask=is_entry, other=0.0)[:, None]
    document = tl.load(documents + entries, mask=is_entry, other=0).to(tl.int64)
    slots = document[:, None] * SLOTS + lanes
    topic = tl.load(topics + slots, mask=is_cell, other=-1)
    cells = tl.load(words + entries, mask=is_entry, other=0)[:, None] * n_topics + topic
    places = phi + entries[:, None] * SLOTS + lanes
    shares = tl.load(places, mask=is_cell, other=0)
    if in_words is not None:
        in_document = tl.load(in_documents + slots, mask=is_cell, other=0.0)
        own = tl.minimum(shares.to(tl.float32) * count, in_document)
        in_word = tl.maximum(tl.load(in_words + cells, mask=topic >= 0, other=0.0) - own, 0.0)
        scores = (in_word + eta) * (in_document - own + alpha)
        scores *= tl.load(scales + topic, mask=topic >= 0, other=0.0)
        total = tl.where(is_entry, tl.sum(scores, 1), 1.0)
        shares = (scores * (1 / total * _UNIT)[:, None] + 0.5).to(tl.uint8)
        tl.store(places, shares, mask=is_cell)
        tl.store(totals + entries, total, mask=is_entry)
    added = (count * shares.to(tl.float32) + 0.5).to(word_sums.dtype.element_ty)
    tl.atomic_add(word_sums + cells, added, mask=added > 0, sem="relaxed")
    tl.atomic_add(document_sums + slots, added, mask=added > 0, sem="relaxed")
