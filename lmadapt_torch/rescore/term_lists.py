"""The features that lists of terms give to hypotheses. They are those of the searches."""

from dataclasses import dataclass

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.adapt import NoteSet
from lmadapt_torch.files.strings import buffers_of
from lmadapt_torch.nbest.minimum_risk import FeatureValues
from lmadapt_torch.search.scorer.context_graph import ContextGraph
from lmadapt_torch.search.scorer.features import term_features, term_log_probs
from lmadapt_torch.tensors import find_sorted, from_host, take, unique_inverse
from lmadapt_torch.text import Vocabulary

_WORD_BITS = 32


@dataclass(frozen=True)
class TermLists:
    """A state is a set of utterances with the same notes."""

    states: Tensor  # [utterances]
    keys: Tensor  # [entries] sorted: a state, and a word that its lists favour
    log_probs: Tensor  # [1 + entries] the first is for a word that is on no list
    lengths: Tensor  # [1 + entries] in bytes
    graph: ContextGraph | None  # of the phrases

    @staticmethod
    def of(notes: NoteSet, vocabulary: Vocabulary) -> "TermLists | None":
        """The notes' lists of terms, or None if they have none."""
        if not bool(notes.is_list.any()):
            return None
        states = notes.states()
        numbers = torch.arange(len(states), device=states.device)
        distinct = notes.select(
            states.new_empty(int(states.max()) + 1).scatter_(0, states, numbers)
        )
        words = distinct.listed_words()
        keys = unique_inverse((words.documents << _WORD_BITS) + words.words)[0]
        owners = keys >> _WORD_BITS
        log_probs = take(term_log_probs(torch.bincount(owners)), owners)
        sizes = from_host(buffers_of(vocabulary.array)[1], keys.device).diff().float()
        lengths = take(sizes, keys - (owners << _WORD_BITS))
        return TermLists(
            states=states,
            keys=keys,
            log_probs=torch.cat([log_probs.new_full((1,), -torch.inf), log_probs]),
            lengths=torch.cat([lengths.new_zeros(1), lengths]),
            graph=ContextGraph.of_notes(distinct, {"phrases": 1}),
        )

    def word_features(self, utterances: Tensor, words: Tensor, static: Tensor) -> FeatureValues:
        """Each [tokens], as the arguments are. `static` is the words' feature of that name."""
        entries = find_sorted(self.keys, (take(self.states, utterances) << _WORD_BITS) + words) + 1
        return term_features(take(self.log_probs, entries), take(self.lengths, entries), static, 0)

    def phrases(self, utterances: Tensor, texts: pa.Array) -> Tensor:
        """Returns the feature `phrases` [hypotheses] of whole texts."""
        if self.graph is None:
            return torch.zeros_like(utterances).float()
        return self.graph.feature_sums(texts, take(self.states, utterances))["phrases"]
