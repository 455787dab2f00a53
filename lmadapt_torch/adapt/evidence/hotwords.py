"""The spoken forms of the notes' terms, as a search matches them."""

from dataclasses import dataclass, replace

from torch import Tensor

from lmadapt_torch.tensors import TensorTree, find_sorted, take, where_true
from lmadapt_torch.text import Corpus


@dataclass(frozen=True)
class Hotwords(TensorTree):
    patterns: Corpus  # a document of bytes for each entry; sorted by piece
    pieces: Tensor  # [entries] see `NoteSet`
    features: Tensor  # [features, entries]

    def select(self, entries: Tensor) -> "Hotwords":
        return Hotwords(
            self.patterns.select(entries), take(self.pieces, entries), take(self.features, entries)
        )

    def of_pieces(self, pieces: Tensor) -> "Hotwords":
        """Keeps those of these sorted pieces, which it numbers from 0."""
        numbers = find_sorted(pieces, self.pieces)
        return replace(self, pieces=numbers).select(where_true(numbers >= 0))
