"""Scoring and predicting a document as it is written."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel, advance_causal, interpolate_causal, next_log_probs
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.notes.spelling import notes_as_one
from lmadapt_torch.tensors import segment_sum, without_autograd
from lmadapt_torch.text import Corpus, Vocabulary


class Stream:
    """The `causal` protocol, a sentence at a time. Made by `Model.stream`.

    It keeps running counts and a short window of words, so earlier text is never scored again.
    """

    def __init__(
        self, model: AdaptiveModel, encoder: TextEncoder, notes: Source | None, *, adaptive: bool
    ) -> None:
        self._model = model
        self._encoder = encoder
        self._past = model.initial_state() if adaptive else None
        if notes is not None:
            self._feed(*notes_as_one(encoder, notes)[:2])

    @property
    def vocabulary(self) -> Vocabulary:
        """The model's words and then, if it has a cache, the new ones that were fed."""
        return self._encoder.vocabulary

    def feed(self, text: str) -> Tensor:
        """Takes in more of the document.

        Args:
            text: One or more sentences.

        Returns:
            The log probability [tokens] of each word and `</s>`.
        """
        encoded = self._encoder.encode(self._encoder.read([text]), keep_empty=True)
        return self._feed(*encoded).clone()  # as an ordinary tensor

    @property
    def device(self) -> torch.device:
        return self._model.device

    @without_autograd
    def _feed(self, text: Corpus, encoder: TextEncoder) -> Tensor:
        text = text.as_one_document()
        if self._past is None or not len(text):
            return self._static(text)
        mixture, self._past = advance_causal(self._model, text, self._past)
        if self._past.cache is not None:
            self._encoder = encoder
        return mixture.log_probs

    def score(self, candidates: Sequence[str]) -> Tensor:
        """Scores possible next sentences, and takes none of them in.

        Args:
            candidates: The sentences.

        Returns:
            Log probabilities [candidates].
        """
        text = self._encoder.of_strings(candidates)
        if self._past is None or not len(text):
            log_probs = self._static(text)
        else:
            log_probs = interpolate_causal(self._model, text, self._past).log_probs
        return segment_sum(text.documents, log_probs.double(), text.n_documents)

    def next_log_probs(self, contexts: Sequence[str] = ("",)) -> Tensor:
        """Predicts the next word.

        Args:
            contexts: Ways to begin the next sentence.

        Returns:
            Log probabilities [contexts, vocabulary], with a column for each new word that was fed.
        """
        return next_log_probs(
            self._model, self._encoder, contexts, self._past, self._encoder.n_words
        )

    def copy(self) -> "Stream":
        """Forks the stream. No tensor is copied.

        Returns:
            An independent `Stream`.
        """
        return copy.copy(self)

    def _static(self, text: Corpus) -> Tensor:
        return self._model.background.score(text.oov_to_unk(self._model.n_words))
