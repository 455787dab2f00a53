"""A pass of collapsed variational LDA (CVB0; Asuncion and others 2009) over documents' few topics.

An entry is a word w of a document d. Its posterior phi is over the document's active topics k:

    phi_dwk  is proportional to  (n_dk - n_dwk + alpha) (n_wk - n_dwk + eta) / (n_k + W eta)

The counts n are the sums of the last pass, and n_dwk is the entry's own part of them. Leaving out
all its tokens, and not just one, fits held-out text better. A share of a token is a whole number of
255ths, so phi is a byte, and its sums are exact in any order.
"""

import threading
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.tensors.csr import CSR
from lmadapt_torch.tensors.kernels import with_kernel
from lmadapt_torch.tensors.memory import work_size
from lmadapt_torch.tensors.ragged import slices, take, where_true

UNIT = 255  # the shares in a token. All counts and priors here are in shares.
_BATCH_CELLS = 1 << 17
_BYTES_PER_CELL = 64
_ADDING = threading.Lock()  # threads take different words, but of the same documents


@dataclass(frozen=True)
class ActiveTopics:
    """What a pass knows of the documents. A slot is a place for one of a document's topics."""

    topics: Tensor  # [documents, slots] int32; an empty slot has -1
    counts: Tensor  # [documents, slots] float32 n_dk; 0 for a topic that is new to its slot
    scales: Tensor  # [topics] 1 / (n_k + W eta)
    alpha: float
    eta: float

    @cached_property
    def by_slot(self) -> tuple[Tensor, Tensor]:
        """Each slot's topic and scale, both [documents, slots], and both 0 where it is empty."""
        topics = self.topics.clamp(min=0)
        return topics, take(self.scales, topics.view(-1)).view_as(topics).mul_(self.topics >= 0)


@with_kernel
def collapsed_step(
    phi: Tensor,
    entries: CSR,
    active: ActiveTopics,
    in_word: Tensor | None,
    word_sums: Tensor,
    document_sums: Tensor,
) -> Tensor:
    """Updates phi [entries, slots] in place, for the entries [words, documents] of some words.

    It reads n_wk from in_word [words, topics]; without that, phi stays as it is. The new counts are
    added to the integers word_sums [words, topics] and document_sums [documents, slots]. Returns
    the sum of each entry's scores [entries].
    """
    n_slots = phi.shape[1]
    topics, scales = active.by_slot
    firsts = (entries.rows * word_sums.shape[1]).int()
    totals = torch.ones_like(entries.values)
    size = max(1, work_size(phi.device, _BATCH_CELLS, _BYTES_PER_CELL) // n_slots)
    cell_entries = torch.arange(min(size, len(phi)), device=phi.device).repeat_interleave(n_slots)
    for part in slices(len(phi), size):
        documents = entries.columns[part]
        counts = entries.values[part]
        cells = topics.index_select(0, documents).add_(firsts[part, None]).view(-1)
        if in_word is not None:
            in_document = active.counts.index_select(0, documents)
            # A slot with a new topic has the count 0, so nothing is left out of it.
            own = phi[part].float().mul_(counts[:, None]).clamp_(max=in_document)
            scores = take(in_word.view(-1), cells).view_as(own).sub_(own).clamp_(min=0)
            scores.add_(active.eta).mul_(in_document.sub_(own).add_(active.alpha))
            scores *= scales.index_select(0, documents)
            torch.sum(scores, 1, out=totals[part])
            phi[part] = scores.mul_(UNIT / totals[part, None]).add_(0.5)
        shares = phi[part].view(-1)
        places = where_true(shares.bool())
        owners = take(cell_entries, places)
        added = take(counts, owners).mul_(take(shares, places)).add_(0.5).to(word_sums.dtype)
        word_sums.view(-1).scatter_add_(0, take(cells, places).long(), added)
        places.add_(take(documents, owners).sub(owners), alpha=n_slots)
        with _ADDING:
            document_sums.view(-1).scatter_add_(0, places, added)
    return totals
