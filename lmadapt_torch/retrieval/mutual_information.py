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
    words: Tensor  # [content words] vocabulary ids, rising: the commonest of the telling words
    information: Tensor  # [content words, content words] log(P(v, w) / (P(v) P(w))); 0 if unseen
    articles: CSR  # [documents, content words] 1 / N_j at each of an article's N_j words
    threshold: float

    @classmethod
    def fit(
        cls, counts: GroupCounts, background: BackoffModel, settings: RetrievalSettings
    ) -> Self:
        table = counts.tables[0].sparse
        spread = table.offsets.diff() * df_mask(table, settings.max_share)
        size = max(1, min(settings.content_words, int((spread > 0).sum())))
        words = spread.sort(descending=True, stable=True).indices[:size].sort().values
        holders = _presence(table.select(words))
        articles, alone = holders.transpose()[0], holders.row_sums().clamp(min=1)
        blocks = [holders.between(part.start, part.stop) for part in slices(size, _BATCH_WORDS)]
        together = torch.cat([block.spgemm(articles).to_dense() for block in blocks])
        information = (together * table.width / alone / alone[:, None]).log_().nan_to_num_(neginf=0)
        shares = articles.with_values(1 / take(articles.row_sums(), articles.rows))
        return cls(words, information, shares, settings.keyword_threshold)

    def keywords(self, counts: CSR) -> CSR:
        """[queries, content words]: the words whose mean information with the story's is high."""
        story = _presence(counts.keep_columns(self.words))
        relevance = story.spmm(self.information)[story.rows, story.columns]
        return story.keep(relevance > self.threshold * take(story.row_sums(), story.rows))

    def score(self, queries: Sequence[CSR]) -> CSR:
        """Divided by the number of keywords, so that one threshold suits all queries."""
        keywords = self.keywords(queries[0])
        affinity = keywords.spmm(self.information) / keywords.row_sums().clamp(min=1)[:, None]
        return CSR.from_torch(self.articles.spmm(affinity.T).T.clamp(min=0))


def _presence(counts: CSR) -> CSR:
    return counts.with_values(torch.ones_like(counts.values))
