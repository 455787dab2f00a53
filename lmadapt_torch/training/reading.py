"""Reading a training corpus into shards, of which each rank holds only its own."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SpillFile, Workspace
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.limits import MAX_TOKENS
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import TensorTree, batches, expand_ranges, from_host
from lmadapt_torch.text import (
    DEFAULT_OPTIONS,
    Corpus,
    Documents,
    ReadOptions,
    Source,
    TagSettings,
    Tokenizer,
    Vocabulary,
    encode,
    read_documents,
    tagged,
)
from lmadapt_torch.text.diagnosis import check_tokenizer
from lmadapt_torch.text.documents import CONTINUED_FIELD, LABEL_FIELD, LONGEST_DOCUMENT, numbered
from lmadapt_torch.text.formats.request import ReadRequest
from lmadapt_torch.text.sources import Items, document_blocks, source_name
from lmadapt_torch.text.token_ids import empty_corpus, encode_block
from lmadapt_torch.text.wrapping import unwrapped
from lmadapt_torch.training.collection import TrainingCorpus
from lmadapt_torch.training.config import Config
from lmadapt_torch.training.resources import chunk_costs

_PASSAGE = 64  # sentences that stand for a document, where there is no adapter to care


@dataclass(frozen=True)
class _Piece(TensorTree):
    """What all ranks learn of one rank's run of one block."""

    lengths: Tensor  # [documents]
    new_words: pa.Array
    ids: pa.Array  # [documents]
    labels: pa.Array  # [documents]
    n_continued: int  # documents that are only later passages of a very long one


@dataclass(frozen=True)
class CorpusReader:
    config: Config
    workspace: Workspace
    options: ReadOptions = DEFAULT_OPTIONS

    def read(self, items: Items) -> tuple[TrainingCorpus, Tokenizer, Vocabulary]:
        """The vocabulary has every word, in the order in which one process would meet them."""
        group = self.workspace.group
        device = self.workspace.device
        blocks, tokenizer = self._blocks(items)
        seen = Vocabulary.special_tokens()
        pieces = []

        def texts() -> Iterator[Corpus]:
            nonlocal seen
            for documents in progress(blocks, "reading"):
                if is_first := len(seen) == len(Vocabulary.special_tokens()):
                    check_tokenizer(documents, tokenizer)
                documents = unwrapped(documents, tokenizer, tell=is_first)
                known = len(seen)
                text, documents, seen = self._encoded(documents, tokenizer, seen)
                columns = seen.array[known:], documents.field("id"), documents.field(LABEL_FIELD)
                # Copies, since a slice would keep its whole array alive.
                new_words, ids, labels = (pa.concat_arrays([column]) for column in columns)
                n_continued = len(documents.lengths) - documents.field(CONTINUED_FIELD).null_count
                pieces.append(_Piece(text.offsets.diff(), new_words, ids, labels, n_continued))
                yield text

        chunks, sizes = self._kept(self._chunks(texts()))
        pa.default_memory_pool().release_unused()
        # In the corpus's order: block by block, and within a block rank by rank.
        every = [piece for row in zip(*group.all_gather(pieces), strict=True) for piece in row]
        lengths = torch.cat([piece.lengths for piece in every]).to(device)
        _check_size(int(lengths.sum()), source_name(items))
        counts = from_host([len(piece.lengths) for piece in every], device)
        local = slice(group.rank, None, group.size)
        own_documents, _ = expand_ranges((counts.cumsum(0) - counts)[local], counts[local])
        rows = torch.split(own_documents, sizes)
        whole = group.size == len(sizes) == 1
        corpus = Shards(chunks.__getitem__, rows, len(lengths), self.workspace, whole)
        if group.size > 1:
            words = pa.concat_arrays([piece.new_words for piece in every])
            local_words = seen.array
            seen = Vocabulary.special_tokens().extend(words)[0]
            new_ids = from_host(seen.find(local_words), device)
            corpus = corpus.map(lambda text: text.renumber(new_ids))
        given = pa.concat_arrays([piece.labels for piece in every]).dictionary_encode()
        labels = from_host(to_numpy(given.indices.fill_null(-1)), device).long()
        names = numbered(pa.concat_arrays([piece.ids for piece in every]))
        if n_continued := sum(piece.n_continued for piece in every):
            notice(f"a document of over {LONGEST_DOCUMENT >> 20} MiB is read in passages.")
        found = TrainingCorpus(corpus, lengths, names, labels, given.dictionary, n_continued)
        return found, tokenizer, seen

    def read_dev(
        self, source: Source, tokenizer: Tokenizer, seen: Vocabulary
    ) -> tuple[Corpus, Vocabulary]:
        """All of it, on every rank."""
        documents = read_documents(source, self.options, self._fields)
        device = self.workspace.device
        documents = unwrapped(documents, tokenizer)
        text, seen = encode(documents, tokenizer, seen, exact=True)
        return tagged(text, seen, documents, tokenizer, self._tags, device).to(device), seen

    @property
    def _tags(self) -> TagSettings | None:
        return self.config.tags if self.config.adapters and self.config.topics.min_role else None

    @property
    def _fields(self) -> list[str]:
        labels = [] if self.config.topics.seeding == "kmeans++" else [LABEL_FIELD]
        return [*(self._tags.fields if self._tags else ()), *labels]

    def _blocks(self, items: Items) -> tuple[Iterable[Documents], Tokenizer]:
        """Training SentencePiece takes a pass of its own."""
        config = self.config
        group = self.workspace.group
        request = ReadRequest(
            ("text", "id", *self._fields),
            self.options,
            group,
            whole_documents=bool(config.adapters),
            may_cut=True,
        )
        blocks: Iterable[Documents] = document_blocks(items, request)
        sample: Iterable[Documents] = document_blocks(
            items, ReadRequest(("text",), self.options, group, whole_documents=False, may_cut=True)
        )
        once = any(isinstance(item, Path) and not can_be_read_twice(item) for item in items[:999])
        if once and config.tokenizer == "sentencepiece":
            sample = blocks = list(blocks)
        lines = (documents.lines for documents in sample)
        return blocks, Tokenizer.fit(config.tokenizer, lines, config.sentencepiece, group)

    def _encoded(
        self, documents: Documents, tokenizer: Tokenizer, known: Vocabulary
    ) -> tuple[Corpus, Documents, Vocabulary]:
        if not self.config.adapters:
            lengths = np.diff(
                np.arange(0, len(documents.lines), _PASSAGE), append=len(documents.lines)
            )
            documents = replace(documents, lengths=lengths, fields={})
        text, seen = encode_block(
            documents, tokenizer, known, exact=True, device=self.workspace.device
        )
        text = tagged(text, seen, documents, tokenizer, self._tags, self.workspace.device)
        return text, documents, seen

    def _chunks(self, texts: Iterator[Corpus]) -> Iterator[Corpus]:
        """One or more, each of whole documents, and about as large as the memory allows."""
        room = self.workspace.work_bytes
        per_token, per_document = chunk_costs(self.config)
        waiting: list[Corpus] = []
        for text in texts:
            waiting.append(text)
            cost = sum(len(each) * per_token + each.n_documents * per_document for each in waiting)
            if room and cost > room:
                full = Corpus.stack(waiting)
                costs = full.offsets * per_token + torch.arange(len(full.offsets)) * per_document
                *spans, last = batches(costs, room)
                yield from (full.between(*span) for span in spans)
                waiting = [full.between(*last)]
        yield Corpus.stack(waiting)

    def _kept(self, chunks: Iterator[Corpus]) -> tuple[SpillFile[Corpus] | list[Corpus], list[int]]:
        """The chunks, on the device while there is room and then on disk; and their documents."""
        first = next(chunks)
        second = next(chunks, None)
        if second is None:
            return [first.to(self.workspace.device)], [first.n_documents]
        spilled = self.workspace.keep([first, second])
        del first, second
        for chunk in chunks:
            spilled.append(chunk)
        return spilled, [chunk.n_documents for chunk in spilled]


def _check_size(tokens: int, name: str) -> None:
    if not tokens:
        raise empty_corpus(name)
    if tokens > MAX_TOKENS:
        raise LmadaptError(
            f"{name} has {tokens:,} tokens, and the limit is {MAX_TOKENS:,}. Train on parts of "
            "it, and mix the models."
        )
