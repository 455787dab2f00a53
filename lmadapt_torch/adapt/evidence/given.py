"""The protocols `given` and `self`, and how far notes are to be trusted."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.cache_views import FixedCache
from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText, TargetText
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache
from lmadapt_torch.tensors import segment_sum, take
from lmadapt_torch.text import END, SPECIAL_TOKENS, Corpus, oov_to_unk

_COMMON_WORDS = 100  # in English, about half of any prose is among a model's commonest words
_SHORT_LINE = 4  # words
_SHORT_LINE_SHARE = 0.35  # in a list, at most this share of the words are common
_LONG_LINE_FACTOR = 0.3  # in longer lines, that share is this part of the model's own
_FULL_PROSE = 6  # tokens, as in a headline; mixers are tuned on hardly anything shorter
_LIST_STRENGTH = 0.2  # of an endless list
_HALF_LIST = 70  # a list of so many terms has half that strength
_WORDS_A_TERM = 3  # where a line holds many


@dataclass(frozen=True)
class GivenEvidence:
    """One document for all that is scored, or one for each scored document."""

    known: KnownText
    cache: NgramCache | None  # each document is an owner
    strengths: Tensor  # [documents]

    @staticmethod
    def of(
        text: Corpus, n_words: int, empty: NgramCache | None, strengths: Tensor
    ) -> "GivenEvidence":
        cache = None if empty is None else empty.with_notes(text)
        return GivenEvidence(KnownText(text, n_words), cache, strengths)

    @property
    def text(self) -> Corpus:
        return self.known.text

    def evidence(self, documents: Tensor) -> Evidence:
        """The evidence for positions in these scored documents [positions]."""
        states = documents * (self.text.n_documents > 1)
        cache = None if self.cache is None else FixedCache(self.cache, (states,))
        return Evidence(self.known, states, cache, self.strengths)


def self_evidence(text: Corpus, n_words: int) -> Evidence:
    """`self`: each token knows all of its document. A cache would hold the answer, so has none."""
    return Evidence(TargetText(text, n_words), text.documents)


def is_term_list(text: Corpus, unigrams: Tensor) -> Tensor:
    """True [documents] for a list of names or phrases: it has few of the commonest words."""
    first = len(SPECIAL_TOKENS)
    top, ids = unigrams[first:].topk(min(_COMMON_WORDS, (len(unigrams) - first + 9) // 10))
    common = torch.zeros_like(unigrams).index_fill_(0, ids + first, 1)
    values = [take(common, oov_to_unk(text.words, len(unigrams))), (text.words == END).float()]
    n_common, lines = segment_sum(text.documents, torch.stack(values), text.n_documents)
    words = text.offsets.diff() - lines
    shares = torch.where(
        words <= _SHORT_LINE * lines, _SHORT_LINE_SHARE, _LONG_LINE_FACTOR * top.exp().sum()
    )
    return torch.lt(n_common, words * shares)


def note_strengths(text: Corpus, unigrams: Tensor, is_list: bool | None = None) -> Tensor:
    """The adapted model's weight [documents] against the static one, from 0 to 1.

    A mixer is tuned on halves of documents. It would take a few names for a fair sample of the
    words to come, and give each a large part of the mass.
    """
    sizes = text.offsets.diff().float()
    lines = segment_sum(text.documents, (text.words == END).float(), text.n_documents)
    terms = lines.maximum((sizes - lines) / _WORDS_A_TERM)
    of_list = _LIST_STRENGTH * terms / (terms + _HALF_LIST)
    of_prose = ((sizes / _FULL_PROSE) ** 2).clamp(max=1).maximum(of_list)
    if is_list is not None:
        return of_list if is_list else of_prose
    return torch.where(is_term_list(text, unigrams), of_list, of_prose)


def kind_factor(text: Corpus, unigrams: Tensor, is_list: bool | None) -> float:
    """The factor on one document's strength, if the user has said which kind it is."""
    if is_list is None or not len(text):
        return 1
    return float(note_strengths(text, unigrams, is_list) / note_strengths(text, unigrams))
