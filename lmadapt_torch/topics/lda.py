"""Latent Dirichlet allocation (Blei, Ng and Jordan 2003), by batched variational inference."""

from typing import Self, get_args

from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import CSR, Device, to_device
from lmadapt_torch.topics import quality
from lmadapt_torch.topics.lda_training import LdaTrainer, Posterior
from lmadapt_torch.topics.sparse_inference import SparseTopics
from lmadapt_torch.topics.sparse_training import SparsePosterior, SparseTrainer
from lmadapt_torch.topics.steps import (
    TOPICS_PER_TEXT,
    TOPICS_PER_WORD,
    Step,
    default_alpha,
    dense_option,
    is_sparse,
)
from lmadapt_torch.topics.variational import infer_topics, mean


class LDA:
    """Latent Dirichlet allocation of a matrix of counts, learned on the device that holds it.

    Args:
        n_topics: The number of topics.
        alpha: The Dirichlet prior on a document's topics. By default 0.1, and above 300 topics 20 /
            `n_topics`.
        eta: The prior on a topic's words.
        seed: That of the random start.
        passes: The passes of variational Bayes over the corpus.
        warm_passes: The passes of plain EM before those, since variational Bayes from a random
            start sticks in a poor optimum. With a `batch_size`, it counts minibatches.
        learn_priors: Whether to fit the two priors too.
        tolerance: Stops once the variational bound gains less than this share.
        batch_size: The documents in a minibatch, for on-line learning.
        step: "dense", "sparse", or "auto", which is sparse above 300 topics. The sparse step has no
            `batch_size`, `learn_priors` or `tolerance`.
        topics_per_word: In the sparse step, the topics that a word of a document keeps.
        topics_per_text: In the sparse step, the topics that a new text keeps.

    Attributes:
        topic_word: p(word | topic), [topics, words].
        topic_prior: `alpha` as learned, [topics].
        word_prior: `eta` as learned.
        bounds: With a `tolerance`, the variational bound after each pass.
    """

    def __init__(
        self,
        n_topics: int,
        *,
        alpha: float | None = None,
        eta: float = 0.02,
        seed: int = 0,
        passes: int = 10,
        warm_passes: int = 65,
        learn_priors: bool = False,
        tolerance: float | None = None,
        batch_size: int | None = None,
        step: Step = "auto",
        topics_per_word: int = TOPICS_PER_WORD,
        topics_per_text: int = TOPICS_PER_TEXT,
    ) -> None:
        alpha = default_alpha(n_topics) if alpha is None else alpha
        if n_topics < 1 or not (alpha > 0 and eta > 0):
            raise LmadaptError("LDA needs at least one topic, and alpha and eta above zero.")
        if batch_size is not None and min(batch_size, passes) < 1:
            raise LmadaptError("on-line LDA needs a batch size and passes of at least 1.")
        if step not in get_args(Step):
            raise LmadaptError(f"LDA's step is auto, dense or sparse, and not {step!r}.")
        if min(topics_per_word, topics_per_text) < 1:
            raise LmadaptError("LDA needs topics_per_word and topics_per_text of at least 1.")
        if (option := dense_option(batch_size, learn_priors, tolerance)) and step == "sparse":
            raise LmadaptError(f"LDA's sparse step has no {option}.")
        self.n_topics = n_topics
        self._trainer = LdaTrainer(
            n_topics,
            alpha,
            eta,
            seed=seed,
            passes=passes,
            warm_passes=warm_passes,
            learn_priors=learn_priors,
            tolerance=tolerance,
            batch_size=batch_size,
        )
        self._sparse_trainer = None
        if is_sparse(step, n_topics, needs_dense=option is not None):
            self._sparse_trainer = SparseTrainer(
                n_topics,
                alpha,
                eta,
                seed=seed,
                passes=passes,
                warm_passes=warm_passes,
                topics_per_word=topics_per_word,
                topics_per_text=topics_per_text,
            )
        self._posterior: Posterior | SparsePosterior | None = None
        self._sparse_topics: SparseTopics | None = None
        self._documents_seen = 0

    @property
    def topic_word(self) -> Tensor:
        """p(word | topic), [topics, words]."""
        if self._sparse_topics is not None:
            return self._sparse_topics.word_probs.dense().T
        return mean(self._dense_posterior().word_topic, 0).T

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
        posterior = self._fitted()
        return list(posterior.bounds) if isinstance(posterior, Posterior) else []

    def fit(self, counts: Tensor | CSR) -> Self:
        """Learns the topics.

        Args:
            counts: Word counts [documents, words], as a sparse CSR or dense tensor.

        Returns:
            This `LDA`.
        """
        self._fit(_checked(counts))
        return self

    def fit_transform(self, counts: Tensor | CSR, *, sparse: bool = False) -> Tensor:
        """Learns the topics, and weighs them for each document.

        Args:
            counts: Word counts [documents, words], as a sparse CSR or dense tensor.
            sparse: Whether to return a CSR tensor. After the sparse step, that leaves out the
                topics that a document has only from the prior, and a row then sums to less than 1.

        Returns:
            p(topic | document), [documents, topics].
        """
        rows = _checked(counts)
        topics = self._fit(rows)
        if isinstance(topics, Tensor):
            return topics.to_sparse_csr() if sparse else topics
        lengths = rows.row_sums()[topics.rows]
        alpha = self.topic_prior
        gamma = topics.values * lengths + alpha[topics.columns]
        return _as_tensor(topics.with_values(gamma / (lengths + alpha.sum())), sparse)

    def partial_fit(self, counts: Tensor | CSR, n_documents: int | None = None) -> Self:
        """Makes one on-line update from a minibatch. It is a dense step, whatever came before.

        Args:
            counts: Word counts [documents, words], as a sparse CSR or dense tensor.
            n_documents: The size of the whole corpus. By default, the documents so far.

        Returns:
            This `LDA`.
        """
        if self._posterior is None:
            self._posterior = self._trainer.start(Shards.of_matrix(_checked(counts)))
        batch = Shards.of_matrix(self._matching(counts))
        self._documents_seen += batch.n_rows
        size = n_documents or self._documents_seen
        self._posterior = self._trainer.update(self._dense_posterior(), batch, size)
        self._sparse_topics = None
        return self

    def transform(self, counts: Tensor | CSR, steps: int = 50, *, sparse: bool = False) -> Tensor:
        """Weighs the topics for new documents, with the topics held fixed.

        Args:
            counts: Word counts [documents, words], as a sparse CSR or dense tensor.
            steps: The iterations of inference.
            sparse: As for `fit_transform`.

        Returns:
            p(topic | document), [documents, topics].
        """
        rows = self._matching(counts)
        if self._sparse_topics is not None:
            return _as_tensor(self._sparse_topics.infer(rows, steps).sparse(), sparse)
        topics = infer_topics(rows, self.topic_word.T, self.topic_prior, steps)
        return topics.to_sparse_csr() if sparse else topics

    def perplexity(self, counts: Tensor | CSR) -> float:
        """Measures the fit to new documents, by document completion.

        Args:
            counts: Word counts [documents, words], as a sparse CSR or dense tensor.

        Returns:
            The perplexity of every second token of each, given the others.
        """
        halves = quality.alternate_halves(self._matching(counts))
        if self._sparse_topics is not None:
            return self._sparse_topics.perplexity(*halves)
        return quality.held_out_perplexity(self.topic_word, *halves, self.topic_prior)

    def coherence(self, counts: Tensor | CSR, n_words: int = 10) -> Tensor:
        """Measures how often each topic's top words come together in these documents.

        Args:
            counts: Word counts [documents, words], as a sparse CSR or dense tensor.
            n_words: The top words to take of each topic.

        Returns:
            The normalised PMI [topics], from -1 to 1.
        """
        sparse = self._sparse_topics
        topics = self.topic_word if sparse is None else sparse.word_probs
        return quality.coherence(topics, self._matching(counts), n_words)

    def to(self, device: Device) -> Self:
        """Moves the topics, in place.

        Args:
            device: Such as "cpu" or "cuda:1".

        Returns:
            This `LDA`.
        """
        self._posterior = self._fitted().to(device)
        self._sparse_topics = to_device(self._sparse_topics, device)
        return self

    def _fit(self, counts: CSR) -> Tensor | CSR:
        shards = Shards.of_matrix(counts)
        self._documents_seen = len(counts)
        if (trainer := self._sparse_trainer) is None:
            self._posterior, gamma = self._trainer.fit(shards)
            return gamma.all_rows()
        self._posterior, shares = trainer.fit(shards)
        self._sparse_topics = self._posterior.topics(trainer.topics_per_text, shards.workspace)
        return shares.all_rows()

    def _dense_posterior(self) -> Posterior:
        if isinstance(posterior := self._fitted(), Posterior):
            return posterior
        counts = posterior.word_topic.unpacked(posterior.eta.device).to_dense()
        updates = self._trainer.warm_passes
        return Posterior(counts.add_(posterior.eta), posterior.alpha, posterior.eta, updates)

    def _fitted(self) -> Posterior | SparsePosterior:
        if self._posterior is None:
            raise LmadaptError("this LDA has no topics yet. Call fit first.")
        return self._posterior

    def _matching(self, counts: Tensor | CSR) -> CSR:
        rows = _checked(counts)
        n_words = len(self._fitted().word_topic)
        if rows.width != n_words:
            raise LmadaptError(f"LDA was fitted on {n_words} words, not {rows.width}.")
        return rows


def _as_tensor(topics: CSR, sparse: bool) -> Tensor:
    """The topic weights as a tensor.

    In the dense form, the topics that a row leaves out share what it lacks of 1.
    """
    if sparse:
        return topics.to_torch()
    n_others = (topics.width - topics.offsets.diff()).clamp_(min=1)
    rest = (1 - topics.row_sums()).clamp_(min=0) / n_others
    dense = rest[:, None].repeat(1, topics.width)
    dense.view(-1).scatter_(0, topics.rows * topics.width + topics.columns, topics.values)
    return dense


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
