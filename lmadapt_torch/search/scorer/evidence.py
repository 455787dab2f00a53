"""The evidence for contextual biasing: prose for the adapters, and lists of hotwords."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, cast

import pyarrow as pa
import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.adapt import (
    AdaptiveModel,
    Inferred,
    KnownText,
    NoteSet,
    interpolate,
    note_strengths,
)
from lmadapt_torch.adapt.evidence.cache_views import FixedCache
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache, context_keys, with_words
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.ngram.index import ngram_keys
from lmadapt_torch.notes.terms import PROSE_MASS
from lmadapt_torch.search.scorer.note_lexicon import NoteCounts, NoteLexicon
from lmadapt_torch.tensors import (
    CSR,
    batches,
    from_host,
    lengths_to_offsets,
    sort_keys,
    take,
    to_host,
    unique_inverse,
    with_owners,
)
from lmadapt_torch.text import END, Corpus, oov_to_unk

# If the states' texts together have more tokens, they are joined for a group of states at a time.
_JOINED_TOKENS = 1 << 20


class _Conditioned(NamedTuple):
    """What the adapters know of a group of states."""

    known: KnownText
    inferred: Inferred
    strengths: Tensor  # [states]


@dataclass(frozen=True)
class SearchEvidence:
    """A state is a set of utterances with the same notes."""

    model: AdaptiveModel
    notes: NoteSet  # with a column for each state
    spellings: pa.Array | None  # of each word, for a model of words
    shares_first_source: bool = False  # all states have the same piece of it, which is held once

    @property
    def n_states(self) -> int:
        return self.notes.assigned.shape[1]

    @cached_property
    def token_cache(self) -> tuple[Tensor, Tensor]:
        """A unigram cache of the prose, as in `NoteLexicon`, for a model that has no lexicon.

        It has the sorted keys [entries] of a state and a token, and their log probabilities.
        """
        counts = _prose_counts(self.notes, int(pad(self.notes.by_piece.words, (0, 1)).max()) + 1)
        counts = counts.keep(counts.columns > END)
        shares = PROSE_MASS * counts.values / take(counts.row_sums(), counts.rows)
        keys, order = sort_keys(ngram_keys(counts.rows, counts.columns))
        return keys, take(shares.log(), order)

    @cached_property
    def prose(self) -> NoteSet:
        return self.notes.filter(~self.notes.is_list)

    @cached_property
    def lexicon(self) -> NoteLexicon | None:
        if (spellings := self.spellings) is None:
            return None
        if not self.shares_first_source:
            return NoteLexicon.of(_counts(self.notes, len(spellings)), spellings, None)
        assigned = self.notes.assigned
        own, shared = (
            _counts(replace(self.notes, assigned=pieces), len(spellings))
            for pieces in (assigned[1:], assigned[:1, :1])
        )
        return NoteLexicon.of(own, spellings, shared)

    @cached_property
    def has_prose(self) -> Tensor:
        """True [states] where the notes have running text."""
        return self.prose.sizes > 0

    @cached_property
    def is_estimated(self) -> bool:
        """Whether exact scores can differ from those that the lexicon gives."""
        return bool(self.has_prose.any())

    def adapted(
        self, states: Tensor, history: Tensor, contexts: Tensor, words: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The adapted log probability of each word, and whether it is not scored as <unk>.

        history [depth, words] and contexts [order - 1, words] are as in `Queries`.
        """
        keys = with_words(context_keys(history, len(history) + 1)[-1], words)
        unique, inverse = unique_inverse(with_owners(keys, states))
        firsts = torch.empty_like(unique).scatter_(
            0, inverse, torch.arange(len(keys), device=keys.device)
        )
        states, order = sort_keys(take(states, firsts))
        firsts = take(firsts, order)
        history = take(history, firsts)
        words = take(words, firsts)
        contexts = pad(take(contexts, firsts), (0, 0, 1, 0))
        parts = [
            self._interpolated(
                group, states[rows], history[:, rows], contexts[:, rows], words[rows]
            )
            for group, rows in self._by_group(states)
        ]
        inverse = take(order.argsort(), inverse)
        log_probs, predictable = (
            take(torch.cat(each), inverse) for each in zip(*parts, strict=True)
        )
        return log_probs, predictable

    def _by_group(self, states: Tensor) -> list[tuple[int, slice]]:
        """The groups that the sorted states [words] are in, and the words of each."""
        if len(self._groups) == 1:
            return [(0, slice(None))]
        ends = from_host([last for _, last in self._groups], states.device)
        bounds = [0, *to_host(torch.searchsorted(states, ends)).tolist()]
        spans = enumerate(pairwise(bounds))
        return [(group, slice(start, end)) for group, (start, end) in spans if start < end]

    def _interpolated(
        self, group: int, states: Tensor, history: Tensor, contexts: Tensor, words: Tensor
    ) -> tuple[Tensor, Tensor]:
        model = self.model
        known, inferred, strengths = self._condition(group)
        ngrams = model.background.index.match_words(contexts, oov_to_unk(words, model.n_words))
        view = None
        if self._cache is not None:
            view = FixedCache(self._cache, tuple(take(self.prose.assigned, states)))
        evidence = Evidence(known, states - self._groups[group][0], view, strengths)
        queries = Queries(history, contexts, words, ngrams)
        mixed = interpolate(model, model.mixers["given"], evidence, queries, inferred)
        return mixed.log_probs, mixed.predictable

    def _condition(self, group: int) -> _Conditioned:
        """Each group is conditioned once, when it is first asked about."""
        if group not in self._conditioned:
            notes = replace(
                self.prose, assigned=self.prose.assigned[:, slice(*self._groups[group])]
            )
            known = KnownText(notes.joined(), self.model.n_words)
            inferred = self.model.infer(known)
            strengths = note_strengths(known.text, self.model.background.log_probs[0])
            if len(self._groups) > 1:
                known = _UnjoinedText(notes, self.model.n_words)
            self._conditioned[group] = _Conditioned(known, inferred, strengths)
        return self._conditioned[group]

    @cached_property
    def _conditioned(self) -> dict[int, _Conditioned]:
        return {}

    @cached_property
    def _groups(self) -> list[tuple[int, int]]:
        """Ranges of states."""
        if not self.shares_first_source:
            return [(0, self.n_states)]
        return batches(lengths_to_offsets(self.prose.sizes), _JOINED_TOKENS)

    @cached_property
    def _cache(self) -> NgramCache | None:
        return self.model.notes(self.prose.by_piece).cache


class _UnjoinedText(KnownText):
    """It joins the states' texts only if an adapter asks for them again after `infer`."""

    def __init__(self, notes: NoteSet, n_words: int) -> None:
        vars(self).update(notes=notes, n_words=n_words, weights=None, sizes=notes.sizes.float())

    @cached_property
    def text(self) -> Corpus:
        return cast(NoteSet, vars(self)["notes"]).joined()


def _counts(notes: NoteSet, n_words: int) -> NoteCounts:
    return NoteCounts(_prose_counts(notes, n_words), notes.listed_words().word_counts(n_words))


def _prose_counts(notes: NoteSet, n_words: int) -> CSR:
    """The counts [states, words] in the notes that are prose."""
    assigned = notes.assigned
    by_piece = notes.filter(~notes.is_list).by_piece.word_counts(n_words)
    states = torch.arange(assigned.shape[1], device=assigned.device)
    shape = (len(states), notes.n_pieces)
    members = CSR.from_coo(states.repeat(len(assigned)), assigned.flatten(), shape)
    return members.spgemm(by_piece)
