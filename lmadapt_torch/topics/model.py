"""Topics over the words of a corpus that tell its documents apart."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.tensors import CSR, TensorTree
from lmadapt_torch.text.tfidf import tfidf_vectors
from lmadapt_torch.topics.names import Names
from lmadapt_torch.topics.settings import TopicSettings
from lmadapt_torch.topics.variational import infer_topics


@dataclass(frozen=True)
class TopicModel(TensorTree):
    """Every method takes counts [texts, vocabulary and names] of features, and gives [texts,
    topics].
    """

    settings: TopicSettings
    words: Tensor  # [topic words] vocabulary ids, sorted; and then those of any names
    word_probs: Tensor  # [topic words, topics] p(word | topic)
    shares: Tensor  # [topics] each topic's share of the corpus's features
    alpha: Tensor  # [topics]
    filled: Tensor  # [topics] 1.0 for a topic that has documents, or else 0.0
    idf: Tensor  # [topic words]
    centroids: Tensor | None  # [topic words, topics] at length 1, if weights go by cosine
    names: Names | None = None
    log_unigrams: Tensor | None = None  # [vocabulary, topics] if weights go by cross entropy

    def infer(self, counts: CSR) -> Tensor:
        """p(topic | text)."""
        features = counts.keep_columns(self.words)
        return infer_topics(features, self.word_probs, self.alpha, self.settings.inference_steps)

    def weigh(self, counts: CSR) -> Tensor:
        """Topic weights by `topics.weights`. A text with no features gets the corpus's.

        `cosine` is Liu and Liu's equation 1, `cross-entropy` their section 3.2, and `word-votes`
        their section 3.3: sum_w p(topic | w) p(w | text). With `log_unigrams`, the counts are of
        all the text's words.
        """
        if self.settings.weights == "posterior":
            return self.chosen(self.infer(counts))
        if self.centroids is not None:
            vectors = tfidf_vectors(counts.keep_columns(self.words), self.idf)
            return self.chosen(vectors.spmm(self.centroids))
        if self.log_unigrams is None:
            sums = counts.keep_columns(self.words).spmm(self._word_scores)
        else:
            sums = counts.spmm(self.log_unigrams)
        if self.settings.weights == "cross-entropy":  # how far below the worst topic's it is
            sums -= sums.masked_fill(self.filled == 0, torch.inf).amin(1, keepdim=True)
        return self.chosen(sums)

    def chosen(self, scores: Tensor) -> Tensor:
        """Scores as weights that sum to 1, over the best topics that have documents."""
        scores = scores.clamp(min=0) * self.filled
        scores = torch.where(
            scores.sum(1, keepdim=True) > 0, scores, (self.shares + 1e-9) * self.filled
        )
        if (keep := self.settings.keep) is not None and keep < len(self.shares):
            best, topics = scores.topk(keep)
            scores = torch.zeros_like(scores).scatter_(1, topics, best)
        scores = (scores / scores.amax(1, keepdim=True)) ** self.settings.power
        return scores / scores.sum(1, keepdim=True)

    @cached_property
    def plain_words(self) -> Tensor:
        """`words` without the names."""
        return self.words if self.names is None else self.words[self.words < self.names.n_words]

    def top_words(self, count: int) -> Tensor:
        """Ids [topics, count] of the words with the highest p(w | t) log(p(w | t) / p(w))."""
        overall = (self.word_probs @ self.shares)[:, None]
        relevance = self.word_probs * (self.word_probs / overall).log()
        return self.words[relevance.topk(min(count, len(self.words)), dim=0).indices.T]

    @cached_property
    def _word_scores(self) -> Tensor:
        """log p(word | topic); or for Liu and Liu's votes, p(topic | word)."""
        if self.settings.weights == "cross-entropy":
            return self.word_probs.log()
        joint = self.word_probs * self.shares
        return joint / joint.sum(1, keepdim=True)
