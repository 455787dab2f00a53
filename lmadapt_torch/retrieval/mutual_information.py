"""LIMSI's retrieval: keywords and articles chosen by mutual information (their section 4)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.ngram import BackoffModel, GroupCounts
from lmadapt_torch.retrieval.ranker import Ranker, RetrievalSettings, df_mask
from lmadapt_torch.tensors import CSR, slices, take

_BATCH_WORDS = 256


@dataclass(frozen=True)
class MutualInformation(Ranker):
    words: Tensor  # [content words] vocabulary ids, sorted: the most frequent within the df limit
    information: Tensor  # [content words, content words] log(P(v, w) / (P(v) P(w))); 0 if unseen
    articles: CSR  # [documents, content words] 1 / N_j at each of an article's N_j words
    threshold: float

    @classmethod
    def fit(
        cls, counts: GroupCounts, background: BackoffModel, settings: RetrievalSettings
    ) -> Self:
        table = counts.tables[0].sparse
        document_frequency = table.offsets.diff() * df_mask(table, settings.max_share)
        size = max(1, min(settings.content_words, int((document_frequency > 0).sum())))
        words = document_frequency.sort(descending=True, stable=True).indices[:size].sort().values
        holders = _presence(table.select(words))
        articles, marginal = holders.transpose()[0], holders.row_sums().clamp(min=1)
        blocks = [holders.between(part.start, part.stop) for part in slices(size, _BATCH_WORDS)]
        joint = torch.cat([block.spgemm(articles).to_dense() for block in blocks])
        information = (
            (joint * table.width / marginal / marginal[:, None]).log_().nan_to_num_(neginf=0)
        )
        shares = articles.with_values(1 / take(articles.row_sums(), articles.rows))
        return cls(words, information, shares, settings.keyword_threshold)

    def keywords(self, counts: CSR) -> CSR:
        """[queries, content words]: LIMSI's keyword selection, by a threshold on the mean of R.

        R(w, story) = sum over the story's words v of log(P(w, v) / (P(w) P(v)))
        """
        story = _presence(counts.keep_columns(self.words))
        relevance = story.spmm(self.information)[story.rows, story.columns]
        return story.keep(relevance > self.threshold * take(story.row_sums(), story.rows))

    def score(self, queries: Sequence[CSR]) -> CSR:
        """LIMSI's article score: the mean pointwise mutual information of keywords and its words.

        The paper sums over the keywords. Their mean lets one threshold suit all queries.
        """
        keywords = self.keywords(queries[0])
        affinity = keywords.spmm(self.information) / keywords.row_sums().clamp(min=1)[:, None]
        return CSR.from_torch(self.articles.spmm(affinity.T).T.clamp(min=0))


def _presence(counts: CSR) -> CSR:
    return counts.with_values(torch.ones_like(counts.values))
