"""N-best lists as ragged tensors: tokens in hypotheses, in utterances, in documents."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import notice
from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.files.strings import split_words, to_numpy
from lmadapt_torch.nbest.lists import NbestLists
from lmadapt_torch.tensors import (
    TensorTree,
    from_host,
    rank_within,
    run_offsets,
    segment_ids,
    segment_sum,
    take,
    to_host,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text import Corpus
from lmadapt_torch.topics.stories import utterance_stories
from lmadapt_torch.transcript.scoring.alignment import align

_MAX_SCORE_GAP = 1e15  # sums of such scores still fit single precision
_USUAL_GAPS = 0.5, 2.0  # between a list's two best scores, in natural logs
_ENOUGH_LISTS = 20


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


@dataclass(frozen=True)
class Hypotheses(TensorTree):
    """It holds no references, so nothing that is chosen from it can depend on them."""

    text: Corpus  # one document for each hypothesis
    offsets: Tensor  # [utterances + 1] into the hypotheses; the recogniser's choice is first
    documents: Tensor  # [documents + 1] into the utterances
    scores: dict[str, Tensor]  # the recogniser's, each [hypotheses], less that of the list's first

    @staticmethod
    def of(lists: NbestLists, text: Corpus, documents: NDArray[np.int64]) -> "Hypotheses":
        firsts = lists.offsets[lists.utterances]
        scores = {}
        for name, values in lists.scores.items():
            gaps = (values - values[firsts]).clip(-_MAX_SCORE_GAP, _MAX_SCORE_GAP)
            scores[name] = from_host(gaps, text.device).float()
        offsets, starts = (from_host(part, text.device) for part in (lists.offsets, documents))
        return Hypotheses(text, offsets, starts, scores)

    def __len__(self) -> int:
        return self.text.n_documents

    @property
    def n_utterances(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def utterances(self) -> Tensor:
        """The utterance of each, [hypotheses]."""
        return segment_ids(self.offsets)

    @cached_property
    def networks(self) -> ConfusionNetworks:
        return ConfusionNetworks.of(self.text, self.offsets)

    def sums(self, values: Tensor) -> Tensor:
        """Values [..., tokens] summed as [..., hypotheses]."""
        return segment_sum(self.text.documents, values, len(self))

    def relative(self, values: Tensor) -> Tensor:
        """Values [..., hypotheses], less that of each list's first."""
        return values - take(values, take(self.offsets, self.utterances))

    def log_posteriors(self, totals: Tensor) -> Tensor:
        """The log softmax of totals [hypotheses] within each list."""
        tops = totals.new_full((self.n_utterances,), -torch.inf)
        tops.scatter_reduce_(0, self.utterances, totals.detach(), "amax")
        shifted = totals - take(tops, self.utterances)
        sums = segment_sum(self.utterances, shifted.exp(), self.n_utterances)
        return shifted - take(sums.log(), self.utterances)

    def ranking(self, totals: Tensor) -> Tensor:
        """The hypotheses, list by list, from the highest of totals. Ties keep their order."""
        return rank_within(self.utterances, totals, descending=True)[0]

    def ranks(self, totals: Tensor) -> Tensor:
        """Each one's place in its list, from 0; [hypotheses]."""
        order, ranks = rank_within(self.utterances, totals, descending=True)
        return torch.empty_like(ranks).scatter_(0, order, ranks)

    def best(self, totals: Tensor) -> Tensor:
        """Each list's best hypothesis [utterances], by totals [hypotheses]."""
        return take(self.ranking(totals), self.offsets[:-1])

    def ranked(self, lists: NbestLists, totals: Tensor) -> NbestLists:
        """The lists that these came from, by their totals, and scored by log posteriors."""
        scores = to_host(self.log_posteriors(totals)).astype(np.float64)
        return lists.ranked(to_host(self.ranking(totals)), scores)

    def score_scale(self) -> float:
        """1, as for natural logs, unless the gaps between scores are far from those."""
        second_best = take(self.offsets, where_true(self.offsets.diff() > 1)) + 1
        gaps = take(self.scores["score"], second_best)
        gaps = take(gaps, where_true(gaps != 0)).abs()
        if len(gaps) < _ENOUGH_LISTS:
            return 1.0
        gap = float(gaps.median())
        return min(max(gap, _USUAL_GAPS[0]), _USUAL_GAPS[1]) / gap


def best_word_posteriors(lists: NbestLists, scale: float | None) -> NDArray[np.float32]:
    """The confusion networks' posteriors [words of the best texts], with scores at this scale."""
    words, offsets = split_words(lists.texts)
    # Words are numbered from 1, and a 0 ends each hypothesis, so that none is empty.
    ended = np.insert(to_numpy(words.dictionary_encode().indices) + 1, offsets[1:], 0)
    text = Corpus(from_host(ended), from_host(offsets + np.arange(len(offsets))))
    hypotheses = Hypotheses.of(lists, text, np.array([0, len(lists)]))
    scores = hypotheses.scores["score"] * (scale or hypotheses.score_scale())
    posteriors = hypotheses.log_posteriors(scores).exp()
    by_token = to_host(take(hypotheses.networks.posteriors(posteriors), hypotheses.networks.arcs))
    is_best = np.isin(np.arange(len(lists.texts)), lists.offsets).repeat(np.diff(offsets))
    return np.array(by_token[ended > 0][is_best].clip(max=1))


def document_numbers(
    docs: pa.Array, heard: Corpus, name: str, *, may_cut: bool = True
) -> NDArray[np.int64]:
    """Numbers each utterance's document, in the order in which the documents first come.

    Those whose document is null are cut into stories by `heard`, which has a document for each.
    """
    numbers = first_seen_codes(docs.fill_null("\0"))
    unnamed = np.flatnonzero(to_numpy(docs.is_null()))
    if len(unnamed) < 2:
        return numbers
    stories = np.zeros_like(unnamed)
    if may_cut:
        stories = to_host(utterance_stories(heard.select(from_host(unnamed, heard.device))))
    found = f"cut into {stories[-1] + 1} stories, in their order" if stories[-1] else "taken as one"
    notice(
        f"{name}: the utterances that name no document are {found}. To name their documents, give "
        "--doc-map or --doc-pattern."
    )
    numbers = numbers.copy()
    numbers[unnamed] = len(docs) + stories
    return first_seen_codes(pa.array(numbers))
