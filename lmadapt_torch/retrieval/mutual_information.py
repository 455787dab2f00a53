"""LIMSI's retrieval: keywords and articles chosen by mutual information (their section 4)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace, map_rows, stack_rows, transposed
from lmadapt_torch.ngram import BackoffModel, GroupCounts
from lmadapt_torch.retrieval.ranker import Ranker, RetrievalSettings, df_mask, document_frequencies
from lmadapt_torch.tensors import CSR, PackedCSR, slices_by_work, take, top_indices, work_size
from lmadapt_torch.text.tfidf import cooccurrence_counts

_BYTES_PER_ENTRY = 100


@dataclass(frozen=True)
class MutualInformation(Ranker):
    words: Tensor  # [content words] vocabulary ids, sorted: the most frequent within the df limit
    information: Tensor  # [content words, content words] log(P(v, w) / (P(v) P(w))); 0 if unseen
    articles: PackedCSR  # [documents, content words] 1 / N_j at each of an article's N_j words
    threshold: float

    @classmethod
    def fit(
        cls,
        counts: GroupCounts,
        background: BackoffModel,
        settings: RetrievalSettings,
        workspace: Workspace,
    ) -> Self:
        table = counts.tables[0].sparse
        df = document_frequencies(counts)
        document_frequency = df * df_mask(df, table.width, settings.max_share)
        size = max(1, min(settings.content_words, int((document_frequency > 0).sum())))
        words = top_indices(document_frequency, size)
        parts = slices_by_work(take(df, words), workspace.partition_size)
        holders = stack_rows(
            lambda part: _presence(table.select(words[part])), parts, table.width, workspace
        )
        articles = transposed(holders, workspace)
        marginal = take(df, words).clamp(min=1)
        chunks = articles.partitions(workspace.chunk_size(len(articles.values), _BYTES_PER_ENTRY))
        joint = workspace.sum(
            lambda part: cooccurrence_counts(articles.between(part, workspace.device)),
            chunks,
            serial=True,
        )
        information = joint.mul_(table.width).div_(marginal).div_(marginal[:, None])
        information.log_().nan_to_num_(neginf=0)
        shares = map_rows(
            lambda rows, _: rows.with_values(1 / take(rows.row_sums(), rows.rows)),
            articles,
            size,
            workspace,
        )
        return cls(words, information, shares, settings.keyword_threshold)

    def keywords(self, counts: CSR) -> CSR:
        """[queries, content words]: LIMSI's keyword selection, by a threshold on the mean of R.

        R(w, story) = sum over the story's words v of log(P(w, v) / (P(w) P(v)))
        """
        story = _presence(counts.keep_columns(self.words))
        relevance = story.spmm(self.information)[story.rows, story.columns]
        return story.keep(relevance > self.threshold * take(story.row_sums(), story.rows))

    def score(self, queries: Sequence[CSR], count: int | None = None) -> CSR:
        """LIMSI's article score: the mean pointwise mutual information of keywords and its words.

        The paper sums over the keywords. Their mean lets one threshold suit all queries.
        """
        keywords = self.keywords(queries[0])
        affinity = keywords.spmm(self.information) / keywords.row_sums().clamp(min=1)[:, None]
        affinity = affinity.T.contiguous()
        device = affinity.device
        parts = self.articles.partitions(work_size(device, 1 << 22, 16))
        scores = torch.cat([self.articles.between(part, device).spmm(affinity) for part in parts])
        return CSR.from_torch(scores.T.clamp(min=0))


def _presence(counts: CSR) -> CSR:
    return counts.with_values(torch.ones_like(counts.values))
