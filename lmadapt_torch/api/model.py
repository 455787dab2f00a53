"""The model as users hold it. Its methods mirror the commands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from torch import Tensor

from lmadapt_torch import adapt
from lmadapt_torch.adapt import (
    AdaptedProtocol,
    AdaptiveModel,
    Notes,
    RetrievalAdapter,
    TopicAdapter,
)
from lmadapt_torch.api import storage
from lmadapt_torch.api.reader import Reader
from lmadapt_torch.api.stream import Stream, predict
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.evaluate import (
    Evaluation,
    RetrievedDocument,
    Topic,
    WordScores,
    evaluate,
    list_documents,
    list_topics,
)
from lmadapt_torch.ngram import write_arpa
from lmadapt_torch.tensors import Device, TensorTree, choose_device
from lmadapt_torch.text import (
    Source,
    Tokenizer,
    Vocabulary,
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

    def score(
        self, corpus: Source, *, protocol: str | None = None, adapt_to: Source | None = None
    ) -> Tensor:
        """The log probability of each sentence, with its </s>; [sentences]."""
        return self.score_words(corpus, protocol=protocol, adapt_to=adapt_to).by_sentence()

    def score_words(
        self, corpus: Source, *, protocol: str | None = None, adapt_to: Source | None = None
    ) -> WordScores:
        """The log probability of each word."""
        chosen, (notes, reader) = self._protocol(protocol, adapt_to), self._reader.notes(adapt_to)
        documents = read_documents(corpus)
        text, reader = reader.encode(documents, keep_empty=documents.inline)
        if chosen is None:
            log_probs = self.core.background.score(text.within(self.core.n_words))
        else:
            log_probs = adapt.score(self.core, text, chosen, notes)
        return WordScores(log_probs, text, reader.vocabulary, documents.names())

    def eval(
        self, corpus: Source, *, protocol: str | None = None, adapt_to: Source | None = None
    ) -> Evaluation:
        """The perplexity, and what each adapter contributes to it."""
        chosen, (notes, reader) = self._protocol(protocol, adapt_to), self._reader.notes(adapt_to)
        text = reader.encode(read_documents(corpus))[0]
        if chosen == "causal" and text.n_documents >= len(text.sentence_offsets) - 1:
            notice("adaptation has little to go on, as no document has more than one sentence.")
        return evaluate(self.core, text, chosen, notes)

    def next_log_probs(
        self,
        contexts: Sequence[str],
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
    ) -> Tensor:
        """[contexts, vocabulary]. A context is a document so far, whose last line is unfinished.

        The probability of a new word goes to <unk>; a `stream` lists new words as well.
        """
        chosen, (notes, reader) = self._protocol(protocol, adapt_to), self._reader.notes(adapt_to)
        if chosen == "self":
            raise LmadaptError("the protocol 'self' needs a whole document, so it cannot predict.")
        known = self.core.no_past() if notes is None else Notes.of(self.core, notes)
        return predict(
            self.core, reader, contexts, None if chosen is None else known, self.core.n_words
        )

    def stream(self, adapt_to: Source | None = None) -> Stream:
        """A document that is yet to come, a sentence at a time; it begins with `adapt_to`."""
        adaptive = self._protocol(None, None) is not None
        return Stream(self.core, self._reader, adapt_to, adaptive=adaptive)

    def retrieve(
        self, query: str, count: int = 10, *, threshold: float | None = None
    ) -> list[RetrievedDocument]:
        """The training documents that are most like the query's text, best first."""
        adapter = self.core.adapters.get("retrieval")
        if not isinstance(adapter, RetrievalAdapter):
            raise LmadaptError("this model has no retrieval. Train one with the default config.")
        text = self._reader.encode(read_documents([query]), keep_empty=True)[0]
        return list_documents(adapter, text, self.vocabulary, count, threshold)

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

    @property
    def _reader(self) -> Reader:
        return Reader(self.tokenizer, self.vocabulary, self.core.device)

    def _protocol(self, name: str | None, notes: Source | None) -> AdaptedProtocol | None:
        """None stands for `static`."""
        if name is None:
            name = "given" if notes is not None else "causal" if self.core.adapters else "static"
        if name not in (offered := ["static", *self.core.mixers]):
            raise LmadaptError(
                f"this model has no protocol '{name}'. It has: {', '.join(offered)}."
            )
        if (name == "given") != (notes is not None):
            raise LmadaptError(
                "the protocol 'given' and a text to adapt to (--adapt-to) go together."
            )
        return None if name == "static" else cast(AdaptedProtocol, name)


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
