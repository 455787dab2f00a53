"""A user's text as the ids of a trained model. Out-of-vocabulary words get ids past its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.corpora.options import DEFAULT_OPTIONS, ReadOptions, ReadRequest
from lmadapt_torch.corpora.sources import (
    Items,
    Source,
    document_batches,
    read_documents,
    reading_threads,
)
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.tensors import from_host, map_ahead, read_ahead, take, where_true
from lmadapt_torch.text.corpus import Corpus
from lmadapt_torch.text.diagnosis import check_oov_rate
from lmadapt_torch.text.documents import LABEL_FIELD, Documents
from lmadapt_torch.text.tags import TagSettings, tagged
from lmadapt_torch.text.token_ids import StagedText, encode, gathered
from lmadapt_torch.text.tokenizers import Tokenizer
from lmadapt_torch.text.vocabulary import Vocabulary
from lmadapt_torch.text.wrapping import unwrapped


@dataclass(frozen=True)
class TextEncoder:
    tokenizer: Tokenizer
    known: Vocabulary  # the model's
    device: torch.device
    options: ReadOptions = DEFAULT_OPTIONS
    tags: TagSettings | None = None  # if the model's topics go by tags
    new: Vocabulary | None = None  # words met since, whose ids follow the model's
    topic_names: pa.Array | None = None  # if the documents' true topics are to be read
    exact: bool = False  # see `Vocabulary.find`

    @property
    def n_words(self) -> int:
        return len(self.known) + len(self.new or ())

    @property
    def vocabulary(self) -> Vocabulary:
        return self.known.concat(self.new.array) if self.new else self.known

    def read(self, source: Source) -> Documents:
        labels = [] if self.topic_names is None else [LABEL_FIELD]
        documents = read_documents(
            source, self.options, [*(self.tags.fields if self.tags else ()), *labels]
        )
        return self._unwrapped(documents)

    def read_in_batches(self, items: Items, *, per_line: bool = False) -> Iterator[StagedText]:
        """The sentences of `read`, on the device. With `per_line`, each line is a document."""
        is_spaced = self.tokenizer.name == "whitespace"
        may_join_lines = self.tokenizer.name == "words" and not self.options.blank_lines
        threads = reading_threads(items)
        request = ReadRequest(
            ("text",),
            replace(self.options, threads=threads),
            whole_documents=may_join_lines,
            may_cut=True,
            splits_lines=per_line or not is_spaced,
        )

        def staged(numbered: tuple[int, Documents]) -> StagedText:
            number, documents = numbered
            if not is_spaced:
                documents = self._unwrapped(documents, tell=not number)
            elif not number:
                self._unwrapped(documents.in_lines())  # for its notice
            if per_line:
                documents = Documents.of_lines(documents.lines, documents.name)
            return StagedText.of(documents, self.tokenizer, self.device)

        blocks = enumerate(document_batches(items, request))
        texts = read_ahead(map_ahead(staged, blocks, workers=threads), threads)
        return gathered(texts, self.device)

    def _unwrapped(self, documents: Documents, tell: bool = True) -> Documents:
        as_written = (
            documents.inline or self.options.blank_lines or self.options.document_per == "line"
        )
        return documents if as_written else unwrapped(documents, self.tokenizer, tell=tell)

    def of_strings(self, texts: Sequence[str]) -> Corpus:
        """A document for each, even if it is empty."""
        return self._of_strings(texts)[0]

    def _of_strings(self, texts: Sequence[str]) -> tuple[Corpus, "TextEncoder"]:
        options = ReadOptions(compose=self.options.compose)
        return self.encode(read_documents(listed(texts), options), keep_empty=True)

    def encode(
        self, documents: Documents, *, keep_empty: bool = False
    ) -> tuple[Corpus, "TextEncoder"]:
        """The corpus, and an encoder that has ids for its out-of-vocabulary words."""
        text, seen = encode(
            documents,
            self.tokenizer,
            self.known,
            keep_empty=keep_empty,
            exact=self.exact,
            device=self.device,
        )
        text = tagged(text, seen, documents, self.tokenizer, self.tags, self.device)
        if self.tags and text.roles is None and not documents.inline:
            notice(f"{documents.name} has no tags, so a word counts if it did in training.")
        if self.topic_names is not None:
            text = replace(text, labels=_labels(documents, self.topic_names))
        fresh = seen.array[len(self.known) :]
        size = len(self.known)
        if self.new is None:
            return text.to(self.device), replace(self, new=Vocabulary.of(fresh))
        if not len(fresh):
            return text.to(self.device), self
        new, ids = self.new.extend(fresh)
        places = where_true(text.words >= size)
        # This text numbered its unknown words by itself. They get their ids among all met so far.
        renumbered = take(from_host(ids + size), take(text.words, places) - size)
        words = text.words.scatter(0, places, renumbered)
        return replace(text, words=words).to(self.device), replace(self, new=new)

    def checked(
        self, documents: Documents, *, keep_empty: bool = False
    ) -> tuple[Corpus, "TextEncoder"]:
        """`encode`, with a notice if the out-of-vocabulary rate is high."""
        text, encoder = self.encode(documents, keep_empty=keep_empty)
        check_oov_rate(text, encoder.vocabulary, len(self.known), documents.name)
        return text, encoder

    def contexts(self, contexts: Sequence[str]) -> tuple[Corpus, Tensor, "TextEncoder"]:
        """A document for each context, and the place [contexts] of its next word."""
        filler, length = self.tokenizer.placeholder()
        text, encoder = self._of_strings([context + filler for context in listed(contexts)])
        return text, text.offsets[1:] - 1 - length, encoder


def _labels(documents: Documents, names: pa.Array) -> Tensor:
    labels = pc.index_in(documents.field(LABEL_FIELD), names)
    if labels.null_count == len(labels):
        raise LmadaptError(f'{documents.name}: no document has a "topic" that the model knows.')
    if labels.null_count:
        notice(f"{labels.null_count} document(s) have no known topic, and get the null topic.")
    return from_host(to_numpy(labels.fill_null(-1))).long()


def listed(texts: Sequence[str]) -> Sequence[str]:
    if isinstance(texts, str):
        raise LmadaptError("give a list of strings here, even for one.")
    return texts
