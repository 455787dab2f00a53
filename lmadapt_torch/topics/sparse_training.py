"""Learning thousands of LDA topics, at a cost that follows the counts and not the topics."""

import math
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, Workspace, map_rows, sparse_sum
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.tensors import CSR, PackedCSR, TensorTree, lengths_to_offsets, take
from lmadapt_torch.topics.quality import scorable_halves
from lmadapt_torch.topics.sparse_inference import SparseTopics, word_votes
from lmadapt_torch.topics.sparse_start import cluster_words, document_vectors, first_topics
from lmadapt_torch.topics.sparse_step import (
    Entries,
    KeptTopics,
    SparseStep,
    expected_counts,
    urns_of,
)
from lmadapt_torch.topics.topic_matrix import TopicMatrix, column_sums, word_marginals

# Half of the expected counts are below this. Dropping them moves perplexity by under 0.1%.
_TRACE = 0.02


@dataclass(frozen=True)
class SparsePosterior(TensorTree):
    """lambda is `word_topic` + eta."""

    word_topic: PackedCSR  # n_wk, [words, topics]
    sizes: Tensor  # n_k, [topics]
    alpha: Tensor  # [topics]
    eta: Tensor  # []

    @property
    def shares(self) -> Tensor:
        """p(topic), [topics]."""
        sizes = self.sizes + self.alpha
        return sizes / sizes.sum()

    def word_probs(self, workspace: Workspace) -> TopicMatrix:
        """p(word | topic), without the counts that are mere traces."""
        eta = float(self.eta)

        def without_traces(rows: CSR, _: slice) -> CSR:
            return rows.keep(rows.values > min(eta, _TRACE))

        counts = map_rows(without_traces, self.word_topic, len(self.sizes), workspace)
        return TopicMatrix.of_counts(counts, eta, workspace)

    def topics(self, topics_per_text: int, workspace: Workspace) -> SparseTopics:
        word_probs = self.word_probs(workspace)
        votes = word_votes(word_probs, self.shares, topics_per_text, workspace)
        marginals = word_marginals(word_probs, self.shares)
        return SparseTopics(word_probs, marginals, votes, self.alpha, topics_per_text)


@dataclass(frozen=True)
class SparseTrainer:
    """The options are `LDA`'s. Only non-zeros of [words, topics] pass between chunks and ranks."""

    n_topics: int
    alpha: float
    eta: float
    seed: int
    passes: int
    warm_passes: int
    topics_per_word: int
    topics_per_text: int
    monitor: Monitor = NO_MONITOR

    @property
    def collapsed_passes(self) -> int:
        """Fewer than the dense step needs, since these start from clusters and not from noise."""
        return math.ceil(self.warm_passes / 3)

    @property
    def all_passes(self) -> int:
        """Those after the collapsed ones are plain EM."""
        return self.collapsed_passes + math.ceil(self.passes / 2)

    def fit(
        self, counts: Shards[CSR], dev: CSR | None = None
    ) -> tuple[SparsePosterior, Shards[CSR]]:
        """The topics, and their shares of each document's tokens, [documents, topics].

        `dev` is only for the log.
        """
        workspace = counts.workspace
        numbers = counts.shard(torch.arange(counts.n_rows, device=counts.device))
        entries = counts.map(Entries.of, numbers)
        n_tokens = float(counts.sum(lambda chunk: chunk.values.double().sum()))
        loop = TrainLoop(self.monitor, "lda", self.all_passes, n_tokens)
        kept = loop.resume(self._start(counts, entries))
        posterior = self._posterior(entries, kept)
        for number in loop:
            results = entries.map(self._step(posterior, number, workspace), kept)
            kept = results.part(0)
            posterior = self._posterior(entries, kept)
            loop.log(partial(self._metrics, posterior, results.part(1), n_tokens, dev))
            loop.checkpoint(kept)
        return posterior, entries.map(partial(self._document_topics, workspace=workspace), kept)

    def _start(self, counts: Shards[CSR], entries: Shards[Entries]) -> Shards[KeptTopics]:
        vectors = document_vectors(counts)
        topic_words = cluster_words(vectors, self.n_topics, self.seed)
        count = min(self.topics_per_word, self.n_topics)
        return entries.map(partial(first_topics, topic_words=topic_words, count=count), vectors)

    def _step(self, posterior: SparsePosterior, number: int, workspace: Workspace) -> SparseStep:
        seed = self.seed * self.all_passes + number
        return SparseStep(
            word_topic=posterior.word_topic,
            sizes=posterior.sizes,
            urns=urns_of(posterior.word_topic, seed, workspace),
            alpha=self.alpha,
            eta=self.eta,
            collapsed=number < self.collapsed_passes,
            seed=seed,
            workspace=workspace,
        )

    def _posterior(self, entries: Shards[Entries], kept: Shards[KeptTopics]) -> SparsePosterior:
        workspace = entries.workspace

        def run(chunk: Entries, topics: KeptTopics) -> SortedRun:
            return expected_counts(chunk.by_word, topics, self.n_topics, workspace)

        shape = (entries.chunk(0).by_document.width, self.n_topics)
        word_topic = sparse_sum(entries.map(run, kept).chunks(), shape, workspace)
        sizes = column_sums(word_topic, workspace)
        alpha = torch.full_like(sizes, self.alpha)
        return SparsePosterior(word_topic, sizes, alpha, sizes.new_full((), self.eta))

    def _metrics(
        self, posterior: SparsePosterior, fits: Shards[Tensor], n_tokens: float, dev: CSR | None
    ) -> Metrics:
        """The objective is the negative log likelihood of a token, under the topics it keeps."""
        metrics = {"objective": -fits.sum(torch.clone) / n_tokens, "weights": posterior.shares}
        if (halves := scorable_halves(dev)) is not None:
            topics = posterior.topics(self.topics_per_text, fits.workspace)
            return {**metrics, "dev_perplexity": topics.perplexity(*halves)}
        return metrics

    def _document_topics(self, entries: Entries, kept: KeptTopics, workspace: Workspace) -> CSR:
        counts = entries.by_document
        order = entries.to_documents
        by_document = KeptTopics(take(kept.topics, order), take(kept.shares, order))
        run = expected_counts(counts, by_document, self.n_topics, workspace)
        rows = run.keys // self.n_topics
        offsets = lengths_to_offsets(torch.bincount(rows, minlength=len(counts)))
        sums = CSR(offsets, (run.keys % self.n_topics).int(), run.values.float(), self.n_topics)
        return sums.with_values(sums.values / take(sums.row_sums(), rows))
