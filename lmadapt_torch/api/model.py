"""The model as users hold it. Its methods mirror the commands."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import Tensor

from lmadapt_torch import adapt
from lmadapt_torch.adapt import AdaptiveModel, TopicAdapter
from lmadapt_torch.api import storage
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.evaluate import Evaluation, Topic, WordScores, list_topics, perplexity
from lmadapt_torch.ngram import write_arpa
from lmadapt_torch.tensors import Device, TensorTree, choose_device
from lmadapt_torch.text import (
    UNKNOWN,
    Corpus,
    Source,
    Tokenizer,
    Vocabulary,
    encode,
    read_documents,
)
from lmadapt_torch.text.files import FilePath
from lmadapt_torch.training import Config, load_config, train_model


@dataclass(frozen=True, repr=False, eq=False)
class Model(TensorTree):
    """Made by `train` or `load`. All log probabilities are natural logs."""

    config: Config
    vocabulary: Vocabulary
    tokenizer: Tokenizer
    core: AdaptiveModel

    def score(self, corpus: Source, *, protocol: str | None = None) -> Tensor:
        """The log probability of each sentence, with its </s>; [sentences]."""
        return self.score_words(corpus, protocol=protocol).by_sentence()

    def score_words(self, corpus: Source, *, protocol: str | None = None) -> WordScores:
        """The log probability of each word."""
        protocol = self._protocol(protocol)
        documents = read_documents(corpus)
        text, vocabulary = encode(
            documents, self.tokenizer, self.vocabulary, keep_empty=documents.inline
        )
        text = text.to(self.core.device)
        return WordScores(self._log_probs(text, protocol), text, vocabulary, documents.names())

    def eval(self, corpus: Source, *, protocol: str | None = None) -> Evaluation:
        protocol = self._protocol(protocol)
        text = encode(read_documents(corpus), self.tokenizer, self.vocabulary)[0].to(
            self.core.device
        )
        known = text.within(len(self.vocabulary)).words != UNKNOWN
        static = self._log_probs(text, "static")
        log_probs = static if protocol == "static" else self._log_probs(text, protocol)
        return Evaluation(
            protocol,
            len(text),
            int((~known).sum()),
            perplexity(log_probs[known]),
            perplexity(log_probs),
            perplexity(static[known]),
        )

    def export(self, path: FilePath) -> None:
        """Write the background model as an ARPA file, compressed if its name says so."""
        write_arpa(self.core.background, self.vocabulary, Path(path))

    def topics(self, n_words: int = 10) -> list[Topic]:
        """Each topic's most telling words, from the largest topic to the smallest."""
        adapter = self.core.adapters.get("topics")
        if not isinstance(adapter, TopicAdapter):
            raise LmadaptError("this model has no topics. Train one with the default config.")
        return list_topics(adapter.model, self.vocabulary, n_words)

    def save(self, path: FilePath) -> None:
        """Write a model folder. A model already there is replaced, or else left whole."""
        storage.save(self, Path(path))

    def __repr__(self) -> str:
        return (
            f"Model(order={self.core.background.order}, words={len(self.vocabulary)}, "
            f"adapters={list(self.core.adapters)}, device='{self.core.device}')"
        )

    def _protocol(self, name: str | None) -> str:
        offered = ["static", *self.core.mixers]
        if name is None:
            return "causal" if self.core.adapters else "static"
        if name not in offered:
            raise LmadaptError(
                f"this model has no protocol '{name}'. It has: {', '.join(offered)}."
            )
        return name

    def _log_probs(self, text: Corpus, protocol: Any) -> Tensor:
        if protocol == "static":
            return self.core.background.score(text.within(len(self.vocabulary)))
        return adapt.score(self.core, text, protocol)


def train(
    corpus: Source,
    *,
    dev: Source | None = None,
    config: FilePath = "default",
    order: int | None = None,
    tokenizer: str | None = None,
    set: Mapping[str, Any] | None = None,
    device: Device | None = None,
) -> Model:
    """Train on a path, a list of `Path`s, or a list of strings that are each a document.

    `config` is a preset's name or a YAML file, and `set` overrides its keys, as in
    `{"topics.n_topics": 100}`. Without `dev`, some of the corpus is held out for tuning.
    """
    flags = {"order": order, "tokenizer": tokenizer}
    overrides = {**(set or {}), **{key: value for key, value in flags.items() if value is not None}}
    settings = load_config(config, overrides)
    learned, vocabulary, core = train_model(corpus, dev, settings, choose_device(device))
    return Model(settings, vocabulary, learned, core)


def load(path: FilePath, *, device: Device | None = None) -> Model:
    """Open a model folder."""
    target = choose_device(device)
    return storage.load(Model, Path(path)).to(target)
