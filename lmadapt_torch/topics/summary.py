"""What training notes of each topic for people to read: its coherence, and typical documents."""

from dataclasses import dataclass

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.tensors import (
    CSR,
    TensorTree,
    find_sorted,
    lengths_to_offsets,
    rank_within,
    sorted_unique,
    take,
    to_host,
    where_true,
)
from lmadapt_torch.text import Corpus, StringTable
from lmadapt_torch.text.tfidf import log_tf
from lmadapt_torch.topics.quality import sampled_coherence

_DOCUMENTS = 5  # for each topic
_EXTRA_WORDS = 50  # added to a document's length, so that a mere headline is not the most typical


@dataclass(frozen=True)
class TopicSummary(TensorTree):
    coherence: Tensor  # [topics] of their top words; see `quality.mean_npmi`
    offsets: Tensor  # [topics + 1] into the typical documents, of which the most typical are first
    names: StringTable  # [typical documents]
    openings: Corpus  # their first words

    @staticmethod
    def of(
        top: Tensor, features: Shards[CSR], main: Tensor, corpus: Shards[Corpus], names: pa.Array
    ) -> "TopicSummary":
        """From top words [topics, words], as columns of the features, and main topics [documents].

        A topic's typical documents are those of its own that use its top words the most.
        """
        scores = features.gather(lambda chunk, own: _uses(chunk, own, top), features.shard(main))
        members = where_true(scores > 0)
        topics = take(main, members)
        order, ranks = rank_within(topics, take(scores, members), descending=True)
        best = take(order, where_true(ranks < _DOCUMENTS))
        documents = take(members, best)
        return TopicSummary(
            coherence=sampled_coherence(top, features),
            offsets=lengths_to_offsets(torch.bincount(take(topics, best), minlength=len(top))),
            names=StringTable.of(names.take(to_host(documents))),
            openings=corpus.view(Corpus.openings).select(documents).all_rows(),
        )


def _uses(counts: CSR, main: Tensor, top: Tensor) -> Tensor:
    """How much each document [documents] uses the top words of its main topic, which may be -1."""
    width = counts.width
    listed = where_true(top.reshape(-1) >= 0)
    words = take(top.reshape(-1), listed)
    is_listed = torch.zeros(width, dtype=torch.bool, device=top.device).index_fill_(0, words, True)
    some = counts.keep(take(is_listed, counts.columns))
    keys = sorted_unique(listed // top.shape[1] * width + words)
    is_own = find_sorted(keys, take(main, some.rows) * width + some.columns) >= 0
    uses = some.with_values(log_tf(some.values) * is_own).row_sums()
    return uses / (counts.row_sums() + _EXTRA_WORDS).sqrt()
