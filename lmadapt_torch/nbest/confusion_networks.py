"""Confusion networks: the hypotheses of each list, lined up in slots of competing words."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.nbest.alignment import align
from lmadapt_torch.tensors import (
    TensorTree,
    run_offsets,
    segment_ids,
    segment_sum,
    take,
    unique_inverse,
)
from lmadapt_torch.text import Corpus


@dataclass(frozen=True)
class ConfusionNetworks(TensorTree):
    """Each token of a list's first hypothesis has a slot, and the others are aligned to it.

    Inserted words get slots in between. An arc is one word in one slot.
    """

    hypotheses: Tensor  # [tokens] the hypothesis of each
    arcs: Tensor  # [tokens]
    slots: Tensor  # [arcs] non-decreasing
    words: Tensor  # [arcs]
    utterances: Tensor  # [slots] non-decreasing

    @staticmethod
    def of(text: Corpus, offsets: Tensor) -> "ConfusionNetworks":
        """Each document of the text is a hypothesis; offsets [utterances + 1] make them lists."""
        lists = segment_ids(offsets)
        before, paired = align(text.select(take(offsets, lists)), text)
        longest = int(text.offsets.diff().max()) + 1
        n_words = int(text.words.max()) + 1
        # A slot's key has three digits: the list, the place in its first hypothesis, and the
        # token's number among those inserted there. A paired token comes after all of those.
        gaps = run_offsets(text.documents * longest + before)
        inserted = torch.arange(len(text), device=text.device) - take(gaps, segment_ids(gaps))
        places = (take(lists, text.documents) * longest + before) * longest
        places, slots = unique_inverse(places + inserted.masked_fill_(paired, longest - 1))
        cells, arcs = unique_inverse(slots * n_words + text.words)
        return ConfusionNetworks(
            hypotheses=text.documents,
            arcs=arcs,
            slots=cells // n_words,
            words=cells % n_words,
            utterances=places // longest**2,
        )

    def posteriors(self, of_hypotheses: Tensor) -> Tensor:
        """Word posteriors [arcs], from those of the hypotheses (Choi and Oh's equation 1).

        What a slot lacks of 1 belongs to the empty word.
        """
        return segment_sum(self.arcs, take(of_hypotheses, self.hypotheses), len(self.slots))
