"""Latent Dirichlet allocation (Blei, Ng and Jordan 2003), by batched variational inference."""

import inspect
import math
import operator
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.distributed import Shards, Workspace
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath
from lmadapt_torch.monitor import NO_MONITOR, Monitor, tensorboard_logger
from lmadapt_torch.tensors import CSR, Device, choose_device, take, to_host
from lmadapt_torch.topics import quality
from lmadapt_torch.topics.lda_file import Learned, load_lda, save_lda
from lmadapt_torch.topics.lda_training import LdaTrainer, Posterior
from lmadapt_torch.topics.matrices import Counts, as_rows, column_names, like
from lmadapt_torch.topics.sparse_inference import SparseTopics
from lmadapt_torch.topics.sparse_training import SparsePosterior, SparseTrainer
from lmadapt_torch.topics.steps import (
    TOPICS_PER_TEXT,
    TOPICS_PER_WORD,
    Step,
    default_alpha,
    dense_option,
    dense_step_overfits,
    is_sparse,
)
from lmadapt_torch.topics.variational import infer_topics, mean


class LDA:
    """Latent Dirichlet allocation of a matrix of counts. It fits in a scikit-learn pipeline.

    Results are tensors where the counts are one, and otherwise NumPy arrays or SciPy matrices. A
    word that training never saw is ignored.

    Args:
        n_topics: The number of topics.
        alpha: The Dirichlet prior on a document's topics. By default 0.1, and above 300 topics 20 /
            `n_topics`.
        eta: The prior on a topic's words.
        seed: That of the random start.
        passes: The passes of variational Bayes over the corpus. The sparse step takes half as many
            as this and `warm_passes` together.
        warm_passes: The passes of EM before those, since variational Bayes from a random
            start sticks in a poor optimum. With a `batch_size`, it counts minibatches.
        learn_priors: Whether to fit the two priors too.
        tolerance: Stops once the variational bound gains less than this share.
        batch_size: The documents in a minibatch, for on-line learning.
        step: "dense", "sparse", or "auto", which is sparse above 64 topics, and above 8 with under
            20 documents a topic. The sparse step has no `batch_size`, `learn_priors` or
            `tolerance`.
        topics_per_word: In the sparse step, the topics that are active in a document, and so share
            each of its words. It uses 128 at most.
        topics_per_text: In the sparse step, the topics that a new text keeps.
        device: Such as "cpu" or "cuda:1". By default that of a tensor of counts, and for other
            counts CUDA, if there is one.
        log_dir: A folder for TensorBoard's logs.

    Attributes:
        topic_word: p(word | topic), [topics, words].
        components_: The same as a NumPy array, which is what pyLDAvis reads.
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
        device: Device | None = None,
        log_dir: FilePath | None = None,
    ) -> None:
        self.n_topics = n_topics
        self.alpha = alpha
        self.eta = eta
        self.seed = seed
        self.passes = passes
        self.warm_passes = warm_passes
        self.learn_priors = learn_priors
        self.tolerance = tolerance
        self.batch_size = batch_size
        self.step = step
        self.topics_per_word = topics_per_word
        self.topics_per_text = topics_per_text
        self.device = device
        self.log_dir = log_dir
        self._check_options()
        self._learned: Learned | None = None
        self._sparse_topics: SparseTopics | None = None

    @property
    def topic_word(self) -> Tensor:
        """p(word | topic), [topics, words]."""
        if self._sparse_topics is not None:
            return self._sparse_topics.word_probs.dense().T
        return mean(self._dense_posterior().word_topic, 0).T

    @property
    def components_(self) -> NDArray[np.float32]:
        return to_host(self.topic_word)

    @property
    def topic_prior(self) -> Tensor:
        """alpha as learned, [topics]."""
        return self._fitted().posterior.alpha

    @property
    def word_prior(self) -> Tensor:
        """eta as learned."""
        return self._fitted().posterior.eta

    @property
    def bounds(self) -> list[float]:
        posterior = self._fitted().posterior
        return list(posterior.bounds) if isinstance(posterior, Posterior) else []

    def fit(self, counts: Counts, y: object = None) -> Self:
        """Learns the topics.

        Args:
            counts: Word counts [documents, words]: a tensor, a SciPy matrix, a NumPy array or a
                pandas table, sparse or dense.
            y: Not used. A pipeline passes it.

        Returns:
            This `LDA`.
        """
        self._fit(counts)
        return self

    def fit_transform(self, counts: Counts, y: object = None, *, sparse: bool = False) -> Any:
        """Learns the topics, and weighs them for each document.

        Args:
            counts: Word counts [documents, words], in any form that `fit` takes.
            y: Not used. A pipeline passes it.
            sparse: Whether to return a CSR matrix. After the sparse step, that leaves out the
                topics that a document has only from the prior, and a row then sums to less than 1.

        Returns:
            p(topic | document), [documents, topics].
        """
        rows, topics = self._fit(counts)
        if isinstance(topics, Tensor):
            return like(counts, topics.to_sparse_csr() if sparse else topics)
        lengths = rows.row_sums()[topics.rows]
        alpha = self.topic_prior
        gamma = topics.values * lengths + alpha[topics.columns]
        return like(counts, _as_tensor(topics.with_values(gamma / (lengths + alpha.sum())), sparse))

    def partial_fit(self, counts: Counts, n_documents: int | None = None) -> Self:
        """Makes one on-line update from a minibatch. It is a dense step, whatever came before.

        Args:
            counts: Word counts [documents, words], in any form that `fit` takes.
            n_documents: The size of the whole corpus. By default, the documents so far.

        Returns:
            This `LDA`.
        """
        trainer = self._dense_trainer()
        if self._learned is None:
            rows = self._placed(counts)
            start = trainer.start(Shards.of_matrix(rows))
            self._learned = Learned(start, rows.column_sums() > 0, 0, column_names(counts))
        rows = self._matching(counts)
        old = self._learned
        n_seen = old.n_documents + len(rows)
        batch = Shards.of_matrix(rows)
        posterior = trainer.update(self._dense_posterior(), batch, n_documents or n_seen)
        self._keep(Learned(posterior, old.is_seen | (rows.column_sums() > 0), n_seen, old.names))
        return self

    def transform(self, counts: Counts, steps: int = 50, *, sparse: bool = False) -> Any:
        """Weighs the topics for new documents, with the topics held fixed.

        Args:
            counts: Word counts [documents, words], in any form that `fit` takes.
            steps: The iterations of inference.
            sparse: As for `fit_transform`.

        Returns:
            p(topic | document), [documents, topics].
        """
        rows = self._of_seen_words(counts)
        if self._sparse_topics is not None:
            return like(counts, _as_tensor(self._sparse_topics.infer(rows, steps).sparse(), sparse))
        topics = infer_topics(rows, self.topic_word.T, self.topic_prior, steps)
        return like(counts, topics.to_sparse_csr() if sparse else topics)

    def perplexity(self, counts: Counts) -> float:
        """Measures the fit to new documents, by document completion.

        Args:
            counts: Word counts [documents, words], in any form that `fit` takes.

        Returns:
            The perplexity of every second token of each, given the others.
        """
        rows = self._of_seen_words(counts)
        if not torch.equal(rows.values, rows.values.round()):
            raise LmadaptError(
                "a perplexity is of tokens, so it needs whole counts. Weights such as tf-idf or "
                "shares have none."
            )
        halves = quality.alternate_halves(rows)
        if self._sparse_topics is not None:
            return self._sparse_topics.perplexity(*halves)
        return quality.held_out_perplexity(self.topic_word, *halves, self.topic_prior)

    def score(self, counts: Counts, y: object = None) -> float:
        """Measures the fit so that more is better, for scikit-learn's searches.

        Args:
            counts: Word counts [documents, words], in any form that `fit` takes.
            y: Not used. A search passes it.

        Returns:
            The negative log of the `perplexity`.
        """
        return -math.log(self.perplexity(counts))

    def coherence(self, counts: Counts, n_words: int = 10) -> Any:
        """Measures how often each topic's top words come together in these documents.

        Args:
            counts: Word counts [documents, words], in any form that `fit` takes.
            n_words: The top words to take of each topic.

        Returns:
            The normalised PMI [topics], from -1 to 1.
        """
        sparse = self._sparse_topics
        topics = self.topic_word if sparse is None else sparse.word_probs
        return like(counts, quality.coherence(topics, self._matching(counts), n_words))

    def to(self, device: Device) -> Self:
        """Moves the topics, in place.

        Args:
            device: Such as "cpu" or "cuda:1".

        Returns:
            This `LDA`.
        """
        target = choose_device(device)
        learned = self._fitted()
        posterior = learned.posterior.to(target)
        self._keep(learned._replace(posterior=posterior, is_seen=learned.is_seen.to(target)))
        return self

    def save(self, path: FilePath) -> None:
        """Writes the topics and the options to one file, which is replaced whole or not at all.

        Args:
            path: The file.
        """
        options = self.get_params()
        del options["device"], options["log_dir"]
        save_lda(Path(path), options, self._fitted())

    @classmethod
    def load(cls, path: FilePath, *, device: Device | None = None) -> Self:
        """Opens what `save` wrote.

        Args:
            path: The file.
            device: Such as "cpu" or "cuda:1". By default CUDA, if there is one.

        Returns:
            An `LDA`.
        """
        options, learned = load_lda(Path(path))
        lda = cls(**options, device=device)
        lda._learned = learned
        return lda.to(choose_device(device))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Gives the options, as scikit-learn asks.

        Args:
            deep: Not used, as no option is an estimator.

        Returns:
            The arguments of `LDA`, by name.
        """
        return {name: getattr(self, name) for name in inspect.signature(LDA).parameters}

    def set_params(self, **options: Any) -> Self:
        """Changes options for the next `fit`, as scikit-learn asks.

        Args:
            options: Arguments of `LDA`.

        Returns:
            This `LDA`.
        """
        vars(self).update(LDA(**self.get_params() | options).get_params())
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(LDA).parameters
        options = self.get_params().items()
        given = (f"{name}={value!r}" for name, value in options if value != defaults[name].default)
        return f"LDA({', '.join(given)})"

    def __sklearn_is_fitted__(self) -> bool:
        return self._learned is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        inputs = InputTags(sparse=True, positive_only=True)
        return Tags(None, TargetTags(required=False), TransformerTags(), input_tags=inputs)

    def _check_options(self) -> None:
        if self.n_topics < 1 or not (self._alpha > 0 and self.eta > 0):
            raise LmadaptError("LDA needs at least one topic, and alpha and eta above zero.")
        if self.batch_size is not None and min(self.batch_size, self.passes) < 1:
            raise LmadaptError("on-line LDA needs a batch size and passes of at least 1.")
        if self.step not in get_args(Step):
            raise LmadaptError(f"LDA's step is auto, dense or sparse, and not {self.step!r}.")
        if min(self.topics_per_word, self.topics_per_text) < 1:
            raise LmadaptError("LDA needs topics_per_word and topics_per_text of at least 1.")
        if self._dense_option and self.step == "sparse":
            raise LmadaptError(f"LDA's sparse step has no {self._dense_option}.")

    @property
    def _alpha(self) -> float:
        return default_alpha(self.n_topics) if self.alpha is None else float(self.alpha)

    @property
    def _dense_option(self) -> str | None:
        return dense_option(self.batch_size, self.learn_priors, self.tolerance)

    def _shared_options(self) -> dict[str, Any]:
        """Returns the options that both trainers take, as Python's own numbers."""
        whole = ("n_topics", "seed", "passes", "warm_passes")
        priors = {"alpha": self._alpha, "eta": float(self.eta)}
        return priors | {name: operator.index(getattr(self, name)) for name in whole}

    def _dense_trainer(self, monitor: Monitor = NO_MONITOR) -> LdaTrainer:
        return LdaTrainer(
            **self._shared_options(),
            learn_priors=self.learn_priors,
            tolerance=self.tolerance,
            batch_size=self.batch_size,
            monitor=monitor,
        )

    def _trainer(self, n_documents: int, monitor: Monitor) -> LdaTrainer | SparseTrainer:
        needs_dense = self._dense_option is not None or self.step == "dense"
        overfits = not needs_dense and dense_step_overfits(self.n_topics, n_documents)
        if not (overfits or is_sparse(self.step, self.n_topics, needs_dense)):
            return self._dense_trainer(monitor)
        return SparseTrainer(
            **self._shared_options(),
            topics_per_word=int(self.topics_per_word),
            topics_per_text=int(self.topics_per_text),
            monitor=monitor,
        )

    def _fit(self, counts: Counts) -> tuple[CSR, Tensor | CSR]:
        """The counts on the device, and their topics [documents, topics]."""
        rows = self._placed(counts)
        shards = Shards.of_matrix(rows)
        with tensorboard_logger(self.log_dir) as logger:
            monitor = Monitor(logger, workspace=shards.workspace)
            posterior, topics = self._trainer(len(rows), monitor).fit(shards)
        self._keep(Learned(posterior, rows.column_sums() > 0, len(rows), column_names(counts)))
        return rows, topics.all_rows()

    def _keep(self, learned: Learned) -> None:
        self._learned = learned
        self._sparse_topics = None
        if isinstance(posterior := learned.posterior, SparsePosterior):
            workspace = Workspace(posterior.eta.device)
            self._sparse_topics = posterior.topics(int(self.topics_per_text), workspace)

    def _dense_posterior(self) -> Posterior:
        if isinstance(posterior := self._fitted().posterior, Posterior):
            return posterior
        counts = posterior.word_topic.unpacked(posterior.eta.device).to_dense()
        updates = int(self.warm_passes)
        return Posterior(counts.add_(posterior.eta), posterior.alpha, posterior.eta, updates)

    def _fitted(self) -> Learned:
        if self._learned is None:
            raise LmadaptError("this LDA has no topics yet. Call fit first.")
        return self._learned

    def _placed(self, counts: Counts) -> CSR:
        """Counts to learn from, on the device to learn on."""
        rows = as_rows(counts)
        stays = self.device is None and isinstance(counts, Tensor | CSR)
        return rows if stays else rows.to(choose_device(self.device))

    def _matching(self, counts: Counts) -> CSR:
        """Counts of the words that it was fitted on, on the topics' device."""
        rows = as_rows(counts)
        learned = self._fitted()
        if rows.width != len(learned.is_seen):
            raise LmadaptError(f"LDA was fitted on {len(learned.is_seen)} words, not {rows.width}.")
        if learned.names and column_names(counts) not in (None, learned.names):
            raise LmadaptError("LDA was fitted on other columns, or on these in another order.")
        return rows.to(learned.is_seen.device)

    def _of_seen_words(self, counts: Counts) -> CSR:
        rows = self._matching(counts)
        return rows.keep(take(self._fitted().is_seen, rows.columns))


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
