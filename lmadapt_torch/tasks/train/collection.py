"""The training documents: cutting them into stories, and holding some out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import STRING, join
from lmadapt_torch.tensors import expand_ranges, lengths_to_offsets, take, to_host, where_true
from lmadapt_torch.text import END, Corpus
from lmadapt_torch.text.overlap import seen_documents, sentence_hashes
from lmadapt_torch.topics.settings import TopicSettings
from lmadapt_torch.topics.stories import StorySettings, find_stories, passage_idf

_FEW_DOCUMENTS = 20
_TOLERATED_OVERLAP = 0.25
_FEWEST_TOKENS = 50
_SENTENCES_A_DOCUMENT = 1.2  # fewer, on average, is too few to adapt within
_HELD_OUT_SHARE = 0.1
_HELD_OUT_TOKENS = 150_000
_HELD_OUT_RUNS = 5
_PASSAGES_PER_TOPIC = 3
_SHORTEST_PASSAGE = 100


@dataclass(frozen=True)
class TrainingCorpus:
    """Documents, numbered by a vocabulary of every word that was read."""

    corpus: Shards[Corpus]
    lengths: Tensor  # [documents] in tokens
    names: pa.Array  # [documents]
    labels: Tensor  # [documents] the number of each one's given topic, or -1
    label_names: pa.Array  # [labels]
    n_continued: int = 0  # as read: the documents that are only later passages of a very long one

    def filter(self, mask: Tensor) -> "TrainingCorpus":
        """The documents where mask [documents] holds."""
        if len(kept := where_true(mask)) == len(mask):
            return self
        lengths = take(self.lengths, kept)
        labels = take(self.labels, kept)
        names = self.names.take(to_host(kept))
        return replace(
            self, corpus=self.corpus.filter(mask), lengths=lengths, names=names, labels=labels
        )

    def split_into_stories(self, settings: StorySettings) -> "TrainingCorpus":
        """Drops empty documents. If the rest are too few for topics, it cuts them into stories."""
        whole = self.filter(self.lengths > 0)
        if (n_documents := whole.corpus.n_rows - self.n_continued) >= _FEW_DOCUMENTS:
            sentences = int(whole.corpus.sum(lambda text: (text.words == END).sum()))
            if sentences < _SENTENCES_A_DOCUMENT * whole.corpus.n_rows:
                notice(
                    "nearly every document is one sentence, so adaptation has little to learn "
                    "from. In a text file, a blank line ends a document: remove those within "
                    "documents, or give --document-per file."
                )
            return whole
        longest = min(settings.longest, max(1, int(whole.lengths.sum()) // _FEW_DOCUMENTS))
        stories = whole._stories(settings.model_copy(update={"longest": longest}))
        notice(
            f"adaptation has little to go on in {n_documents} document(s), so they are cut into "
            f"{stories.corpus.n_rows} stories. In a text file, a blank line ends a document."
        )
        return stories

    def for_topics(self, settings: TopicSettings) -> "TrainingCorpus":
        """The documents to learn topics from.

        They are cut into passages if those are asked for, or if the sparse step has more topics
        than there are documents.
        """
        if settings.passage_tokens is not None:
            return self._cut(partial(Corpus.in_passages, size=settings.passage_tokens))
        if not settings.is_sparse or self.corpus.n_rows >= settings.count:
            return self
        size = int(self.lengths.sum()) // (_PASSAGES_PER_TOPIC * settings.count)
        size = max(size, _SHORTEST_PASSAGE)
        passages = self._cut(partial(Corpus.in_passages, size=size))
        if passages.corpus.n_rows == self.corpus.n_rows:
            return self
        notice(
            f"{self.corpus.n_rows:,} documents are too few for {settings.count:,} topics, so "
            f"they are cut into {passages.corpus.n_rows:,} passages of about {size:,} tokens. "
            "topics.passage_tokens sets another length."
        )
        return passages

    def _stories(self, settings: StorySettings) -> "TrainingCorpus":
        idf = passage_idf(self.corpus)
        return self._cut(lambda text: find_stories(text, settings, idf))

    def _cut(self, pieces: Callable[[Corpus], Corpus]) -> "TrainingCorpus":
        """A piece is named by its document, and the token at which it starts."""
        corpus = self.corpus
        cut = corpus.map(pieces)
        counts = corpus.gather(
            lambda text, stories: torch.searchsorted(stories.offsets, text.offsets).diff(), cut
        )
        firsts = lengths_to_offsets(counts)
        sources = torch.repeat_interleave(counts)
        rows = tuple(expand_ranges(take(firsts, own), take(counts, own))[0] for own in corpus.rows)
        cut = replace(cut, rows=rows, n_rows=len(sources))
        lengths: Tensor = cut.gather(lambda text: text.offsets.diff())
        starts = lengths_to_offsets(lengths)[:-1] - take(lengths_to_offsets(self.lengths), sources)
        names = join(
            [self.names.take(to_host(sources)), pa.array(to_host(starts)).cast(STRING)], "@"
        )
        return TrainingCorpus(cut, lengths, names, take(self.labels, sources), self.label_names)

    def unseen_part(self, dev: Corpus) -> Corpus | None:
        """Text to tune on, less this corpus's documents if those would mislead the mixer."""
        is_seen = seen_documents(dev, sentence_hashes(self.corpus))
        n_seen = int((dev.offsets.diff() * is_seen).sum())
        if n_seen <= _TOLERATED_OVERLAP * len(dev):
            return dev
        return dev.select(where_true(~is_seen)) if len(dev) - n_seen >= _FEWEST_TOKENS else None

    def hold_out(self) -> tuple["TrainingCorpus", Corpus | None]:
        """Runs of documents from across the corpus. In runs, because neighbours are too alike."""
        size = self.corpus.n_rows
        if size < 2:
            return self, None
        share = min(_HELD_OUT_SHARE, _HELD_OUT_TOKENS / int(self.lengths.sum()))
        count = max(1, round(share * size))
        runs = min(_HELD_OUT_RUNS, count)
        period = size // runs
        places = torch.arange(size, device=self.corpus.device) % period
        held = places >= period - round(count / runs)
        rest = self.filter(~held)
        return rest, rest.unseen_part(self.corpus.filter(held).all_rows())
