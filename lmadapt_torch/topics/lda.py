"""Latent Dirichlet allocation (Blei, Ng and Jordan 2003), by batched variational inference."""

from typing import Self

from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import CSR, Device
from lmadapt_torch.topics import quality
from lmadapt_torch.topics.lda_training import LdaTrainer, Posterior
from lmadapt_torch.topics.variational import infer_topics, mean


class LDA:
    """Topics of a sparse matrix of counts, learned on the device that holds it.

    `alpha` and `eta` are the Dirichlet priors on a document's topics and on a topic's words.
    Variational Bayes from a random start sticks in a poor optimum, so `warm_passes` of plain EM
    come before its `passes`. With a `tolerance`, those record the variational bound in `bounds`,
    and stop once it gains less than that share.

    With a `batch_size` in documents, learning is on-line: `passes` go over the corpus in
    minibatches, of which the first `warm_passes` are plain EM.
    """

    def __init__(
        self,
        n_topics: int,
        *,
        alpha: float = 0.1,
        eta: float = 0.02,
        seed: int = 0,
        passes: int = 10,
        warm_passes: int = 65,
        learn_priors: bool = False,
        tolerance: float | None = None,
        batch_size: int | None = None,
    ) -> None:
        if n_topics < 1 or not (alpha > 0 and eta > 0):
            raise LmadaptError("LDA needs at least one topic, and alpha and eta above zero.")
        if batch_size is not None and min(batch_size, passes) < 1:
            raise LmadaptError("on-line LDA needs a batch size and passes of at least 1.")
        self.n_topics = n_topics
        self._trainer = LdaTrainer(
            n_topics, alpha, eta, seed, passes, warm_passes, learn_priors, tolerance, batch_size
        )
        self._posterior: Posterior | None = None
        self._documents_seen = 0

    @property
    def topic_word(self) -> Tensor:
        """p(word | topic), [topics, words]."""
        return mean(self._fitted().word_topic, 0).T

    @property
    def topic_prior(self) -> Tensor:
        """alpha as learned, [topics]."""
        return self._fitted().alpha

    @property
    def word_prior(self) -> Tensor:
        """eta as learned."""
        return self._fitted().eta

    @property
    def bounds(self) -> list[float]:
        return list(self._fitted().bounds)

    def fit(self, counts: Tensor | CSR) -> Self:
        """Learn the topics of counts [documents, words]."""
        self.fit_transform(counts)
        return self

    def fit_transform(self, counts: Tensor | CSR) -> Tensor:
        """`fit`, returning p(topic | document), [documents, topics]."""
        self._posterior, topics = self._trainer.fit(Shards.of_matrix(_checked(counts)))
        self._documents_seen = topics.n_rows
        return topics.all_rows()

    def partial_fit(self, counts: Tensor | CSR, n_documents: int | None = None) -> Self:
        """One on-line update, from a minibatch of a corpus of `n_documents`, or of those so far."""
        if self._posterior is None:
            self._posterior = self._trainer.start(Shards.of_matrix(_checked(counts)))
        batch = Shards.of_matrix(self._matching(counts))
        self._documents_seen += batch.n_rows
        size = n_documents or self._documents_seen
        self._posterior = self._trainer.update(self._posterior, batch, size)
        return self

    def transform(self, counts: Tensor | CSR, steps: int = 50) -> Tensor:
        """p(topic | document) of new counts [documents, words], with the topics held fixed."""
        return infer_topics(self._matching(counts), self.topic_word.T, self.topic_prior, steps)

    def perplexity(self, counts: Tensor | CSR) -> float:
        """Of every second token of each new document, given the others."""
        halves = quality.alternate_halves(self._matching(counts))
        return quality.held_out_perplexity(self.topic_word, *halves, self.topic_prior)

    def coherence(self, counts: Tensor | CSR, n_words: int = 10) -> Tensor:
        """The normalised PMI [topics], from -1 to 1, of each one's top words in these documents."""
        return quality.coherence(self.topic_word, self._matching(counts), n_words)

    def to(self, device: Device) -> Self:
        self._posterior = self._fitted().to(device)
        return self

    def _fitted(self) -> Posterior:
        if self._posterior is None:
            raise LmadaptError("this LDA has no topics yet. Call fit first.")
        return self._posterior

    def _matching(self, counts: Tensor | CSR) -> CSR:
        rows, n_words = _checked(counts), len(self._fitted().word_topic)
        if rows.width != n_words:
            raise LmadaptError(f"LDA was fitted on {n_words} words, not {rows.width}.")
        return rows


def _checked(counts: Tensor | CSR) -> CSR:
    if isinstance(counts, Tensor):
        if counts.dim() != 2 or not counts.numel():
            raise LmadaptError(
                "LDA takes a matrix of counts, [documents, words], with some of each."
            )
        counts = CSR.from_torch(counts)
    if not bool((counts.values.isfinite() & (counts.values >= 0)).all()):
        raise LmadaptError("LDA takes counts that are finite and not negative.")
    return counts
