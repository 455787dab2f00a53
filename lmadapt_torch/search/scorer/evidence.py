"""The evidence for contextual biasing: prose for the adapters, and lists of hotwords."""

from dataclasses import dataclass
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
from lmadapt_torch.search.scorer.features import term_log_probs
from lmadapt_torch.search.scorer.prefix_tree import NO_NODE, PrefixTree, spelled_bytes
from lmadapt_torch.tensors import (
    CSR,
    segment_sum,
    sort_keys,
    take,
    unique_inverse,
    with_owners,
)
from lmadapt_torch.text import END, oov_to_unk
from lmadapt_torch.text.notes.terms import PROSE_MASS

_NEGLIGIBLE = -22.0  # the log probability of a listed word whose look-ahead would only mislead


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
        terms = terms.keep(take(term_log_probs(terms.offsets.diff()) > _NEGLIGIBLE, terms.rows))
        cells = [counts.rows * len(spellings) + counts.columns for counts in (prose, terms)]
        keys, ids = unique_inverse(torch.cat([prose.offsets[:1], *cells]))
        in_prose, in_terms = ids[1:].split([len(cells[0]), len(cells[1])])
        cached = prose.values * take(PROSE_MASS / prose.row_sums(), prose.rows)
        listed = take(term_log_probs(terms.offsets.diff()).exp(), terms.rows)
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
    notes: NoteSet  # with a column for each state
    spellings: pa.Array | None  # of each word, for a model of words

    @cached_property
    def prose(self) -> NoteSet:
        return self.notes.filter(~self.notes.is_list)

    @cached_property
    def lexicon(self) -> NoteLexicon | None:
        if (spellings := self.spellings) is None:
            return None
        assigned = self.notes.assigned
        sizes = self.prose.by_piece.word_counts(len(spellings))
        states = torch.arange(assigned.shape[1], device=self.model.device)
        shape = (len(states), self.notes.n_pieces)
        members = CSR.from_coo(states.repeat(len(assigned)), assigned.flatten(), shape)
        terms = self.notes.listed_words().word_counts(len(spellings))
        return NoteLexicon.of(members.spgemm(sizes), terms, spellings)

    @cached_property
    def has_prose(self) -> Tensor:
        """[states]"""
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

    @cached_property
    def _strengths(self) -> Tensor:
        return note_strengths(self._conditioned[0].text, self.model.background.log_probs[0])

    @cached_property
    def _conditioned(self) -> tuple[KnownText, Inferred, NgramCache | None]:
        known = KnownText(self.prose.joined(), self.model.n_words)
        return known, self.model.infer(known), self.model.notes(self.prose.by_piece).cache
