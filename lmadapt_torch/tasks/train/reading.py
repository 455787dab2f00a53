"""Reading a training corpus into shards, of which each rank holds only its own."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.corpora.options import DEFAULT_OPTIONS, ReadOptions, ReadRequest
from lmadapt_torch.corpora.sources import (
    Items,
    Source,
    document_blocks,
    has_stream,
    read_documents,
    reading_threads,
    source_name,
)
from lmadapt_torch.distributed import ProcessGroup, Shards, SpillFile, Workspace
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.strings import buffers_of, string_array, to_numpy
from lmadapt_torch.limits import MAX_TOKENS
from lmadapt_torch.tasks.config import Config
from lmadapt_torch.tasks.train.collection import TrainingCorpus
from lmadapt_torch.tensors import (
    TensorTree,
    batches,
    expand_ranges,
    free_memory,
    from_host,
    map_ahead,
    read_ahead,
)
from lmadapt_torch.tensors.memory import USABLE_SHARE, available_host_memory
from lmadapt_torch.text import Corpus, Documents, TagSettings, Tokenizer, Vocabulary, encode, tagged
from lmadapt_torch.text.diagnosis import check_tokenizer
from lmadapt_torch.text.documents import CONTINUED_FIELD, LABEL_FIELD, LONGEST_DOCUMENT, numbered
from lmadapt_torch.text.token_ids import StagedText, empty_corpus, encode_bytes, gathered
from lmadapt_torch.text.wrapping import unwrapped

_PASSAGE = 64  # sentences that stand for a document, where there is no adapter to care

_SHARE_OF_HOST = 0.4  # a table is held twice while its pieces are joined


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
        # Threads would hold more blocks than a limit on the host's memory allows for.
        threads = 0 if self.workspace.is_host_bounded else reading_threads(items)
        blocks, tokenizer = self._blocks(items, threads)
        seen = Vocabulary.special_tokens()
        pieces = []

        def texts() -> Iterator[Corpus]:
            nonlocal seen
            for staged, parts in self._batches(blocks, tokenizer, threads):
                known = len(seen)
                text, seen = encode_bytes(staged, seen, device, exact=True)
                documents = Documents.concatenate(parts, parts[0].name)
                text = tagged(text, seen, documents, tokenizer, self._tags, device)
                if not self.config.adapters:
                    text = _in_passages(text)
                    documents = replace(documents, lengths=np.zeros(text.n_documents, np.int64))
                # Copies, since a slice would keep its whole array alive.
                columns = seen.array[known:], documents.field("id"), documents.field(LABEL_FIELD)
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
        """Reads all the dev text, on every rank."""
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

    def _blocks(self, items: Items, threads: int) -> tuple[Iterable[Documents], Tokenizer]:
        """Training SentencePiece takes a pass of its own."""
        config = self.config
        group = self.workspace.group
        request = ReadRequest(
            ("text", "id", *self._fields),
            replace(self.options, threads=threads),
            group,
            whole_documents=bool(config.adapters),
            may_cut=True,
            splits_lines=config.tokenizer != "whitespace" or self._tags is not None,
        )
        blocks: Iterable[Documents] = document_blocks(items, request)
        sample: Iterable[Documents] = document_blocks(
            items, ReadRequest(("text",), self.options, group, whole_documents=False, may_cut=True)
        )
        if config.tokenizer == "sentencepiece" and has_stream(items):
            sample = blocks = list(blocks)
        lines = (documents.lines for documents in sample)
        return blocks, Tokenizer.fit(config.tokenizer, lines, config.sentencepiece, group)

    def _batches(
        self, blocks: Iterable[Documents], tokenizer: Tokenizer, threads: int
    ) -> Iterator[tuple[StagedText, list[Documents]]]:
        """Text on the device, and its blocks. Those keep their lines only if tags need them."""
        device = self.workspace.device
        waiting: list[Documents] = []

        def staged(block: tuple[Documents, bool]) -> tuple[StagedText, Documents]:
            documents, is_first = block
            if is_first:
                check_tokenizer(lines := documents.in_lines(), tokenizer)
                if tokenizer.name == "whitespace":
                    unwrapped(lines, tokenizer)  # for its notice
            if tokenizer.name != "whitespace":
                documents = unwrapped(documents, tokenizer, tell=is_first)
            text = StagedText.of(documents, tokenizer, device)
            if self._tags is None:
                fields = documents.fields if self.config.adapters else {}
                documents = replace(documents, lines=string_array([]), fields=fields)
            return text, documents

        def texts() -> Iterator[StagedText]:
            results = map_ahead(staged, _with_first(blocks), workers=threads)
            for text, documents in read_ahead(results, threads):
                waiting.append(documents)
                yield text

        # Ranks compare their new words block by block, and tags hold on to the lines.
        is_alone = self.workspace.group.size == 1 and self._tags is None
        sent = gathered(texts(), device) if is_alone else (text.sent(device) for text in texts())
        for text in sent:
            yield text, waiting.copy()
            waiting.clear()

    def _chunks(self, texts: Iterator[Corpus]) -> Iterator[Corpus]:
        """Yields at least one chunk of whole documents, each as large as the memory allows."""
        room = self.workspace.work_bytes
        per_token, per_document = chunk_costs(self.config)
        waiting: list[Corpus] = []
        for text in texts:
            waiting.append(text)
            cost = sum(len(each) * per_token + each.n_documents * per_document for each in waiting)
            if room and cost > room:
                full = Corpus.stack(waiting)
                numbers = torch.arange(len(full.offsets), device=full.device)
                costs = full.offsets * per_token + numbers * per_document
                *spans, last = batches(costs, room)
                yield from (full.between(*span) for span in spans)
                waiting = [full.between(*last)]
        yield Corpus.stack(waiting)

    def _kept(self, chunks: Iterator[Corpus]) -> tuple[SpillFile[Corpus] | list[Corpus], list[int]]:
        """The chunks, wherever there is room for them, and the number of documents in each."""
        first = next(chunks)
        second = next(chunks, None)
        if second is None:
            return [first.to(self.workspace.device)], [first.n_documents]
        spilled = self.workspace.keep([first, second])
        del first, second
        for chunk in chunks:
            spilled.append(chunk)
        return spilled, [chunk.n_documents for chunk in spilled]


def _with_first(blocks: Iterable[Documents]) -> Iterator[tuple[Documents, bool]]:
    """Each block, and whether only blank ones came before it."""
    is_first = True
    for documents in blocks:
        yield documents, is_first
        is_first = is_first and buffers_of(documents.lines)[0].max(initial=0) <= ord(" ")


def _in_passages(text: Corpus) -> Corpus:
    """The text as documents of a few sentences, between which it can be cut into chunks."""
    offsets = text.sentence_offsets
    return Corpus(text.words, torch.cat([offsets[:-1:_PASSAGE], offsets[-1:]]))


def _check_size(tokens: int, name: str) -> None:
    if not tokens:
        raise empty_corpus(name)
    if tokens > MAX_TOKENS:
        raise LmadaptError(
            f"{name} has {tokens:,} tokens, and the limit is {MAX_TOKENS:,}. Train on parts of "
            "it, and mix the models."
        )


def default_memory(device: torch.device) -> int | None:
    """Most of what a GPU has free, and no limit on a host.

    It is rounded down coarsely, so that a resumed run cuts the same chunks.
    """
    if (free := free_memory(device)) is None:
        return None
    step = 1 << max(0, free.bit_length() - 4)
    return int(free // step * step * USABLE_SHARE)


def default_host_memory(group: ProcessGroup) -> int:
    """What each rank may keep on the host when its GPU is full."""
    return int(available_host_memory() * _SHARE_OF_HOST) // len(group.neighbours)


def chunk_costs(config: Config) -> tuple[int, int]:
    """The bytes of working memory for each token of a chunk, and for each document."""
    if not config.adapters:
        return 30 + 20 * config.order, 0
    for_counts = 60 + 50 * config.order
    topics = config.topics
    if topics.is_sparse:
        n_slots = min(topics.topics_per_word, topics.count)
        return max(for_counts, 60 + 2 * n_slots), 64 * n_slots
    return for_counts, 32 * topics.count
