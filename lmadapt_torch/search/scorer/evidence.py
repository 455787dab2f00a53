"""The evidence for contextual biasing: prose for the adapters, and lists of hotwords."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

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
from lmadapt_torch.search.scorer.prefix_tree import NO_NODE, PrefixTree, spelled_bytes
from lmadapt_torch.tensors import (
    CSR,
    find_sorted,
    hash_combine,
    segment_sum,
    sort_keys,
    take,
    unique_inverse,
    where_true,
    with_owners,
)
from lmadapt_torch.text import END, Corpus, oov_to_unk, previous_words

_CACHE_WEIGHT = 0.15  # in the estimate of an adapted probability
# A listed word has the probability mass / (words in the list + floor): a short list takes little.
_TERM_MASS = 0.1
_TERM_FLOOR = 30
_PHRASE_LOG_PROB = math.log(0.5)  # that a listed phrase goes on


@dataclass(frozen=True)
class NoteLexicon:
    """The words of each state's notes, under a root for each state. An entry is one such word."""

    tree: PrefixTree
    leaves: Tensor  # [entries]
    entries: Tensor  # [nodes] 0, which is no word, where none ends
    words: Tensor  # [entries] int32
    note_log_probs: Tensor  # [entries] a unigram cache of the prose, times its weight
    term_log_probs: Tensor  # [entries]
    lengths: Tensor  # [entries] in bytes

    @staticmethod
    def of(prose: CSR, terms: CSR, spellings: pa.Array) -> "NoteLexicon":
        """From counts [states, words], and the spelling of each word."""
        prose, terms = (counts.keep(counts.columns > END) for counts in (prose, terms))
        cells = [counts.rows * len(spellings) + counts.columns for counts in (prose, terms)]
        keys, ids = unique_inverse(torch.cat([prose.offsets[:1], *cells]))
        in_prose, in_terms = ids[1:].split([len(cells[0]), len(cells[1])])
        cached = prose.values * take(_CACHE_WEIGHT / prose.row_sums(), prose.rows)
        listed = take(_TERM_MASS / (terms.offsets.diff() + _TERM_FLOOR), terms.rows)
        cached = segment_sum(in_prose, cached, len(keys))
        listed = segment_sum(in_terms, listed, len(keys))
        words = keys % len(spellings)
        text = spelled_bytes(spellings, keys.device).select(words)
        tree, leaves = PrefixTree.build(text, keys // len(spellings), len(prose))
        entries = tree.best_entries(leaves[1:], (cached + listed)[1:]) + 1
        leaves[:1] = NO_NODE
        return NoteLexicon(
            tree,
            leaves,
            entries,
            words.int(),
            cached.log(),
            listed.log(),
            text.offsets.diff().float(),
        )


@dataclass(frozen=True)
class SearchEvidence:
    """A state is a set of utterances with the same notes."""

    model: AdaptiveModel
    prose: NoteSet  # with a column for each state
    terms: Corpus  # a document for each state
    lexicon: NoteLexicon | None  # for a model of words

    @staticmethod
    def of(model: AdaptiveModel, notes: NoteSet, spellings: pa.Array | None) -> "SearchEvidence":
        """`notes` has a column for each state."""
        evidence = SearchEvidence(
            model, notes.filter(~notes.is_list), notes.filter(notes.is_list).joined(), None
        )
        if spellings is None:
            return evidence
        sizes = evidence.prose.by_piece.word_counts(len(spellings))
        states = torch.arange(notes.assigned.shape[1], device=model.device)
        shape = (len(states), notes.n_pieces)
        members = CSR.from_coo(states.repeat(len(notes.assigned)), notes.assigned.flatten(), shape)
        terms = evidence.terms.word_counts(len(spellings))
        return replace(evidence, lexicon=NoteLexicon.of(members.spgemm(sizes), terms, spellings))

    @cached_property
    def has_prose(self) -> Tensor:
        """[states]"""
        return self.prose.sizes > 0

    @cached_property
    def is_estimated(self) -> bool:
        """Whether exact scores can differ from those that the lexicon gives."""
        return bool(self.has_prose.any()) or len(self._phrases) > 0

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
        known, inferred, cache = self._conditioned
        model = self.model
        words = take(words, firsts)
        contexts = pad(take(contexts, firsts), (0, 0, 1, 0))
        ngrams = model.background.index.match_words(contexts, oov_to_unk(words, model.n_words))
        view = (
            None if cache is None else FixedCache(cache, tuple(take(self.prose.assigned, states)))
        )
        queries = Queries(take(history, firsts), contexts, words, ngrams)
        mixed = interpolate(
            model,
            model.mixers["given"],
            Evidence(known, states, view, self._strengths),
            queries,
            inferred,
        )
        inverse = take(order.argsort(), inverse)
        return take(mixed.log_probs, inverse), take(mixed.predictable, inverse)

    def phrase_log_probs(self, states: Tensor, previous: Tensor, words: Tensor) -> Tensor:
        """The log probability of each word as the next of a listed phrase, or -inf."""
        found = find_sorted(self._phrases, _bigram_keys(states, previous, words)) >= 0
        return torch.where(found, _PHRASE_LOG_PROB, -torch.inf)

    @cached_property
    def _phrases(self) -> Tensor:
        text = self.terms
        previous = previous_words(self.terms.words)
        keys = _bigram_keys(text.documents, previous, text.words)
        return unique_inverse(take(keys, where_true((previous > END) & (text.words > END))))[0]

    @cached_property
    def _strengths(self) -> Tensor:
        return note_strengths(self._conditioned[0].text, self.model.background.log_probs[0])

    @cached_property
    def _conditioned(self) -> tuple[KnownText, Inferred, NgramCache | None]:
        known = KnownText(self.prose.joined(), self.model.n_words)
        return known, self.model.infer(known), self.model.notes(self.prose.by_piece).cache


def _bigram_keys(states: Tensor, previous: Tensor, words: Tensor) -> Tensor:
    return hash_combine(hash_combine(states, previous), words)
