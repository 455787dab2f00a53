"""Topics over the words of a corpus that tell its documents apart."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.tensors import CSR, ColumnWeights, TensorTree, take
from lmadapt_torch.text.tfidf import tfidf_vectors
from lmadapt_torch.topics.names import Names
from lmadapt_torch.topics.quality import TopicSummary
from lmadapt_torch.topics.settings import TopicSettings
from lmadapt_torch.topics.sparse_inference import SparseTopics
from lmadapt_torch.topics.topic_matrix import (
    TopicMatrix,
    at_words,
    best_words,
    products,
    word_marginals,
)
from lmadapt_torch.topics.variational import infer_topics


@dataclass(frozen=True)
class TopicModel(TensorTree):
    """Its methods take counts [texts, vocabulary and names] of features.

    After the dense step they weigh every topic, and after the sparse one a few for each text.
    """

    settings: TopicSettings
    words: Tensor  # [topic words] vocabulary ids, sorted; and then those of any names
    word_probs: Tensor | TopicMatrix  # [topic words, topics] p(word | topic)
    shares: Tensor  # [topics] each topic's share of the corpus's features
    alpha: Tensor  # [topics]
    filled: Tensor  # [topics] 1.0 for a topic that has documents, or else 0.0
    idf: Tensor  # [topic words]
    # [topic words, topics] at length 1, if weights go by cosine
    centroids: Tensor | TopicMatrix | None
    names: Names | None = None
    # [vocabulary, topics] if weights go by cross entropy; see `group_unigrams`
    log_unigrams: Tensor | TopicMatrix | None = None
    votes: CSR | None = None  # after the sparse step; see `word_votes`
    summary: TopicSummary | None = None  # a model from before there were any has none

    def infer(self, counts: CSR) -> ColumnWeights:
        """p(topic | text). What the weights lack of 1 is that of topics that are left out."""
        features = counts.keep_columns(self.words)
        steps = self.settings.inference_steps
        if isinstance(self.word_probs, TopicMatrix):
            return self._sparse.infer(features, steps)
        return ColumnWeights.whole(infer_topics(features, self.word_probs, self.alpha, steps))

    def candidates(self, counts: CSR) -> ColumnWeights:
        """The topics that are worth weighing for each text, with weights above 0."""
        if not self.is_sparse:
            return ColumnWeights.whole(self.shares.new_ones(1).expand(len(counts), len(self.alpha)))
        words = self.words if counts.width > int(self.words[-1]) else self.plain_words
        return self._sparse.candidates(counts.keep_columns(words))

    def weigh(self, counts: CSR) -> ColumnWeights:
        """Topic weights by `topics.weights`. A text with no features gets the corpus's.

        `cosine` is Liu and Liu's equation 1, `cross-entropy` their section 3.2, and `word-votes`
        their section 3.3: sum_w p(topic | w) p(w | text). With `log_unigrams`, the counts are of
        all the text's words.
        """
        if self.settings.weights == "posterior":
            return self.chosen(self.infer(counts))
        topics = self.candidates(counts)
        is_used = (topics.weights > 0) & (topics.at(self.filled) > 0)
        if self.centroids is not None:
            vectors = tfidf_vectors(counts.keep_columns(self.words), self.idf)
            scores = products(vectors, self.centroids, topics)
        elif self.settings.weights == "word-votes":
            features = counts.keep_columns(self.words)
            voters = features.with_values(features.values / take(self.marginals, features.columns))
            scores = products(voters, self.word_probs, topics).mul_(topics.at(self.shares))
        else:  # how far its cross entropy is below the worst topic's
            scores = self._log_likelihoods(counts, topics)
            scores -= scores.masked_fill(~is_used, torch.inf).amin(1, keepdim=True)
        return self.chosen(replace(topics, weights=scores * is_used), topics)

    def chosen(
        self, scores: ColumnWeights, candidates: ColumnWeights | None = None
    ) -> ColumnWeights:
        """Scores as weights that sum to 1, over the best topics that have documents.

        A text whose scores are all 0 gets the corpus's shares of its `candidates`.
        """
        usable = scores.at(self.filled)
        if scores.columns is not None:
            usable = usable * ((candidates or scores).weights > 0)
        weights = scores.weights.clamp(min=0) * usable
        shares = (scores.at(self.shares) + 1e-9) * usable
        weights = torch.where(weights.sum(1, keepdim=True) > 0, weights, shares)
        columns = scores.columns
        if (keep := self.settings.keep) is not None and keep < weights.shape[1]:
            best, places = weights.topk(keep)
            if columns is None:
                weights = torch.zeros_like(weights).scatter_(1, places, best)
            else:
                weights = best
                columns = columns.gather(1, places)
        weights = (weights / weights.amax(1, keepdim=True)) ** self.settings.power
        return ColumnWeights(weights / weights.sum(1, keepdim=True), columns, scores.width)

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.word_probs, TopicMatrix)

    @property
    def n_candidates(self) -> int:
        n_topics = len(self.shares)
        return min(n_topics, self.settings.topics_per_text) if self.is_sparse else n_topics

    @property
    def state_size(self) -> int:
        """The size of a state, in floats.

        Sparse weights have a byte for each topic, by which theirs are found.
        """
        return len(self.shares) // 4 + 1 if self.is_sparse else len(self.shares)

    @cached_property
    def marginals(self) -> Tensor:
        """p(word), [topic words]."""
        return word_marginals(self.word_probs, self.shares)

    @cached_property
    def plain_words(self) -> Tensor:
        """`words` without the names."""
        return self.words if self.names is None else self.words[self.words < self.names.n_words]

    def top_words(self, count: int) -> tuple[Tensor, Tensor]:
        """The ids of the words at `top_places`, and their p(word | topic); both [topics, count]."""
        places = self.top_places(count)
        probs = at_words(self.word_probs, places.clamp(min=0))
        return self.words[places].masked_fill_(places < 0, -1), probs

    def top_places(self, count: int) -> Tensor:
        """The places in `words` [topics, count] of each topic's most telling ones.

        Those have the highest p(w | t) log(p(w | t) / p(w)). A sparse topic that has fewer words
        ends in -1.
        """

        def relevance(probs: Tensor, words: Tensor) -> Tensor:
            return probs * (probs / self.marginals[words]).log()

        return best_words(self.word_probs, min(count, len(self.words)), relevance)

    def _log_likelihoods(self, counts: CSR, topics: ColumnWeights) -> Tensor:
        if self.log_unigrams is not None:
            return products(counts, self.log_unigrams, topics)
        return counts.keep_columns(self.words).spmm(self._log_word_probs)

    @cached_property
    def _log_word_probs(self) -> Tensor:
        """log p(word | topic), for the models of format 1, which have no `log_unigrams`."""
        assert isinstance(self.word_probs, Tensor)
        return self.word_probs.log()

    @cached_property
    def _sparse(self) -> SparseTopics:
        assert isinstance(self.word_probs, TopicMatrix)
        assert self.votes is not None
        count = self.settings.topics_per_text
        return SparseTopics(self.word_probs, self.marginals, self.votes, self.alpha, count)
