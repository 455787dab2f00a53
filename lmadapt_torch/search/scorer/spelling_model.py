"""A letter n-gram model of how words are spelled, for those outside the vocabulary."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.ngram import count_ngrams, estimate_model
from lmadapt_torch.ngram.index import contexts_of, words_of
from lmadapt_torch.tensors import TensorTree, from_host, take
from lmadapt_torch.text import END, Corpus

_MAX_ORDER = 6
_MAX_CELLS = 1 << 23


@dataclass(frozen=True)
class SpellingModel(TensorTree):
    """Kneser-Ney over the bytes of the vocabulary's words, as an automaton that never backs off.

    A state is a context; that of a new word is `START`. The order is the highest whose tables fit.
    """

    letters: Tensor  # [256] the id of each byte
    width: int
    log_probs: Tensor  # [states * width]
    successors: Tensor  # [states * width] int32

    @staticmethod
    def fit(spellings: Corpus) -> "SpellingModel":
        seen = torch.bincount(spellings.words, minlength=256) > 0
        letters = (seen.cumsum(0) + END) * seen
        width = int(seen.sum()) + END + 1
        text = spellings.words.new_full((len(spellings) + spellings.n_documents,), END)
        places = torch.arange(len(spellings), device=text.device) + spellings.documents
        text.scatter_(0, places, take(letters.int(), spellings.words))
        corpus = Corpus(text, from_host([0, len(text)], text.device))
        levels = list(count_ngrams(corpus, width, _MAX_ORDER))
        while len(levels) > 2 and sum(len(n.keys) for n in levels[:-1]) * width > _MAX_CELLS:
            levels.pop()
        with suppress_notices():
            model = estimate_model(levels)
        log_probs = [model.log_probs[0][None]]
        successors = [torch.arange(width, dtype=torch.int32, device=text.device)[None]]
        first = 0
        for row, level in enumerate(levels[:-1]):
            longer = levels[row + 1].keys
            first = first + len(level.keys)
            cells = contexts_of(longer) * width + words_of(longer)
            backed_off = log_probs[-1].index_select(0, level.suffixes)
            log_probs.append(backed_off.add_(model.log_backoffs[row][:, None]))
            log_probs[-1].view(-1).scatter_(0, cells, model.log_probs[row + 1])
            successors.append(successors[-1].index_select(0, level.suffixes))
            if row + 2 < len(levels):
                states = torch.arange(len(longer), dtype=torch.int32, device=text.device) + first
                successors[-1].view(-1).scatter_(0, cells, states)
        tables = (torch.cat(each[1:]).view(-1) for each in (log_probs, successors))
        return SpellingModel(letters, width, *tables)

    def advance(self, states: Tensor, symbols: Tensor) -> tuple[Tensor, Tensor]:
        """The log probability of each byte, and the state after it."""
        cells = take(self.letters, symbols).add_(states, alpha=self.width)
        return take(self.log_probs, cells), take(self.successors, cells)

    def end(self, states: Tensor) -> Tensor:
        """The log probability that the word ends here."""
        return take(self.log_probs, states * self.width + END)
