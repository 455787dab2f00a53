"""Learning many LDA topics, at a cost that follows the counts and hardly the topics."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, Workspace, map_rows, sparse_sum
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.tensors import CSR, PackedCSR, TensorTree, take, where_true
from lmadapt_torch.tensors.active_topics import UNIT, ActiveTopics
from lmadapt_torch.topics.quality import COHERENCE_EVERY, logged_coherence, scorable_halves
from lmadapt_torch.topics.sparse_inference import SparseTopics, word_votes
from lmadapt_torch.topics.sparse_start import (
    cluster_words,
    document_vectors,
    first_topics,
    main_topics,
    refilled,
    renamed,
)
from lmadapt_torch.topics.sparse_step import Assignments, run_pass, urns_of, with_fresh_topics
from lmadapt_torch.topics.topic_matrix import TopicMatrix, column_sums, word_marginals

# Half of the expected counts are below this. Dropping them moves perplexity by under 0.1%.
_TRACE = 0.02
_MOST_SLOTS = 128  # with more, each one's share of a word could round to nothing
_FIRST_ALPHA = 0.2  # a larger one can merge topics that the clusters had told apart
_ANNEALING = 0.6  # the share of the passes after which alpha has its value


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


class _Corpus(NamedTuple):
    counts: Shards[CSR]  # [documents, words]
    by_word: Shards[CSR]  # [words, documents]
    numbers: Shards[Tensor]  # [documents] in the whole corpus
    n_words: int
    n_tokens: float
    kind: torch.dtype  # of integers that hold every count, in shares

    @staticmethod
    def of(counts: Shards[CSR]) -> "_Corpus":
        by_word = counts.map(CSR.transposed)
        totals = counts.sum(lambda chunk: chunk.with_values(chunk.values.double()).column_sums())
        longest = counts.gather(CSR.row_sums).max()
        # Rounding can add to a token's shares, but it never doubles them.
        is_small = 2 * UNIT * max(float(totals.max()), float(longest)) < 1 << 31
        numbers = counts.shard(torch.arange(counts.n_rows, device=counts.device))
        kind = torch.int32 if is_small else torch.int64
        return _Corpus(counts, by_word, numbers, len(totals), float(totals.sum()), kind)


class _State(NamedTuple):
    """Counts are in shares of a token."""

    assignments: Shards[Assignments]
    by_slot: Shards[Tensor]  # n_dk, [documents, slots]
    word_topic: PackedCSR  # n_wk
    sizes: Tensor  # [topics] n_k
    log_scores: Tensor  # [] their sum over this rank's tokens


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
    def all_passes(self) -> int:
        """Half as many as the dense step's, since these start from clusters and not from noise."""
        return math.ceil((self.warm_passes + self.passes) / 2)

    @property
    def n_slots(self) -> int:
        """The topics that are active in a document."""
        return min(self.topics_per_word, self.n_topics, _MOST_SLOTS)

    def fit(
        self, counts: Shards[CSR], dev: CSR | None = None
    ) -> tuple[SparsePosterior, Shards[CSR]]:
        """The topics, and their shares of each document's tokens, [documents, topics].

        `dev` is only for the log.
        """
        corpus = _Corpus.of(counts)
        loop = TrainLoop(self.monitor, "lda", self.all_passes, corpus.n_tokens)
        state = self._summed(corpus, loop.resume(self._start(corpus)))
        for number in loop:
            state = self._pass(corpus, state, number)
            loop.log(partial(self._metrics, corpus, state, number, dev))
            # Half-way, a new topic still has time to grow apart. More often than that does harm.
            if number + 1 in (self.all_passes // 2, self.all_passes):
                state = self._refilled(corpus, state)
            loop.checkpoint(state.assignments)
        shares = state.assignments.map(self._document_topics, state.by_slot)
        return self._posterior(state, counts.workspace), shares

    def _start(self, corpus: _Corpus) -> Shards[Assignments]:
        vectors = document_vectors(corpus.counts)
        topic_words = cluster_words(vectors, self.n_topics, self.seed)
        n_slots = self.n_slots

        def start(by_word: CSR, documents: Tensor, own_vectors: CSR) -> Assignments:
            phi = documents.new_zeros((len(by_word.values), n_slots), dtype=torch.uint8)
            phi[:, 0] = UNIT
            return Assignments(first_topics(documents, own_vectors, topic_words, n_slots), phi)

        return corpus.by_word.map(start, corpus.numbers, vectors)

    def _summed(self, corpus: _Corpus, assignments: Shards[Assignments]) -> _State:
        """The state that these assignments give, with none of them changed."""

        def active(own: Assignments) -> ActiveTopics:
            unused = torch.zeros(self.n_topics, device=own.topics.device)
            return ActiveTopics(own.topics, unused, unused, 0, 0)

        return self._run(corpus, assignments, active, None)

    def _pass(self, corpus: _Corpus, state: _State, number: int) -> _State:
        seed = (self.seed * self.all_passes + number) % (1 << 63)
        swaps = self.n_slots < self.n_topics
        urns = urns_of(state.word_topic, seed, corpus.counts.workspace) if swaps else None
        scales = 1 / (state.sizes + UNIT * self.eta * corpus.n_words)

        def active(own: Assignments, counts: CSR, numbers: Tensor, by_slot: Tensor) -> ActiveTopics:
            topics = own.topics
            if urns is not None:
                topics, by_slot = with_fresh_topics(counts, numbers, topics, by_slot, urns, seed)
            return ActiveTopics(
                topics, by_slot, scales, UNIT * self._alpha(number), UNIT * self.eta
            )

        others = (corpus.counts, corpus.numbers, state.by_slot)
        return self._run(corpus, state.assignments, active, state.word_topic, *others)

    def _run(
        self,
        corpus: _Corpus,
        assignments: Shards[Assignments],
        active_of: Callable[..., ActiveTopics],
        word_topic: PackedCSR | None,
        *others: Shards[Any],
    ) -> _State:
        """`run_pass` on each chunk, and then the sums over all ranks.

        `active_of` gets a chunk's assignments, and the same chunk of each of the `others`.
        """
        workspace = corpus.counts.workspace
        runs = []
        log_scores = []

        def step(by_word: CSR, own: Assignments, *rest: Any) -> tuple[Assignments, Tensor]:
            active = active_of(own, *rest)
            run, by_slot, fit = run_pass(
                by_word, own.phi, active, word_topic, corpus.kind, workspace
            )
            runs.append(run)
            log_scores.append(fit)
            return Assignments(active.topics, own.phi), by_slot

        chunks = corpus.by_word.map(step, assignments, *others)
        sums = sparse_sum(runs, (corpus.n_words, self.n_topics), workspace)
        sizes = column_sums(sums, workspace)
        return _State(chunks.part(0), chunks.part(1), sums, sizes, torch.stack(log_scores).sum())

    def _alpha(self, number: int) -> float:
        """It starts high, so that a document does not settle in the cluster that it started in."""
        weakness = max(0.0, 1 - number / (_ANNEALING * self.all_passes))
        return float(self.alpha * max(1, _FIRST_ALPHA / self.alpha) ** weakness)

    def _refilled(self, corpus: _Corpus, state: _State) -> _State:
        assignments = state.assignments
        old = assignments.gather(lambda own, sums: main_topics(own.topics, sums), state.by_slot)
        if (new := refilled(old, state.sizes)) is old:
            return state
        moved = assignments.map(
            lambda own, *main: replace(own, topics=renamed(own.topics, *main)),
            assignments.shard(old),
            assignments.shard(new),
        )
        return self._summed(corpus, moved)

    def _posterior(self, state: _State, workspace: Workspace) -> SparsePosterior:
        values = workspace.map(lambda shares: shares / UNIT, state.word_topic.values)
        alpha = torch.full_like(state.sizes, self.alpha)
        word_topic = replace(state.word_topic, values=values)
        return SparsePosterior(word_topic, state.sizes / UNIT, alpha, alpha.new_full((), self.eta))

    def _metrics(self, corpus: _Corpus, state: _State, number: int, dev: CSR | None) -> Metrics:
        """The objective is the negative log likelihood of a token, given all the other tokens."""
        workspace = corpus.counts.workspace
        prior = self._alpha(number) * self.n_slots

        def normaliser(counts: CSR) -> Tensor:
            lengths = counts.row_sums().double()
            return lengths @ (UNIT * ((lengths - 1).clamp(min=0) + prior)).log()

        log_scores = workspace.group.all_reduce(state.log_scores.clone())
        objective = (corpus.counts.sum(normaliser) - log_scores) / corpus.n_tokens
        posterior = self._posterior(state, workspace)
        metrics = {"objective": objective, "weights": posterior.shares}
        if (self.all_passes - 1 - number) % COHERENCE_EVERY == 0:
            metrics["coherence"] = logged_coherence(posterior.word_probs(workspace), corpus.counts)
        if (halves := scorable_halves(dev)) is not None:
            topics = posterior.topics(self.topics_per_text, workspace)
            return {**metrics, "dev_perplexity": topics.perplexity(*halves)}
        return metrics

    def _document_topics(self, own: Assignments, by_slot: Tensor) -> CSR:
        used = where_true((by_slot > 0).view(-1))
        shares = take((by_slot / by_slot.sum(1, keepdim=True)).view(-1), used)
        topics = take(own.topics.view(-1), used)
        return CSR.from_coo(used // by_slot.shape[1], topics, (len(by_slot), self.n_topics), shares)
