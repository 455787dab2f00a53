"""The training documents: cutting them into stories, and holding some out."""

from dataclasses import dataclass, replace

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import STRING, join
from lmadapt_torch.tensors import take, to_host, where_true
from lmadapt_torch.text import END, Corpus
from lmadapt_torch.text.overlap import seen_documents, sentence_hashes
from lmadapt_torch.topics.stories import StorySettings, find_stories

_FEW_DOCUMENTS = 20
_TOLERATED_OVERLAP, _FEWEST_TOKENS = 0.25, 50
_SENTENCES_A_DOCUMENT = 1.2  # fewer, on average, is too few to adapt within
_HELD_OUT_SHARE, _HELD_OUT_TOKENS, _HELD_OUT_RUNS = 0.1, 150_000, 5


@dataclass(frozen=True)
class TrainingCorpus:
    """Documents, numbered by a vocabulary of every word that was read."""

    corpus: Shards[Corpus]
    lengths: Tensor  # [documents] in tokens
    names: pa.Array  # [documents]
    labels: Tensor  # [documents] the number of each one's given topic, or -1
    label_names: pa.Array  # [labels]

    def filter(self, mask: Tensor) -> "TrainingCorpus":
        """The documents where mask [documents] holds."""
        if len(kept := where_true(mask)) == len(mask):
            return self
        lengths, labels = take(self.lengths, kept), take(self.labels, kept)
        names = self.names.take(to_host(kept))
        return TrainingCorpus(self.corpus.filter(mask), lengths, names, labels, self.label_names)

    def split_into_stories(self, settings: StorySettings) -> "TrainingCorpus":
        """Without empty documents, and cut into stories if there are too few to tell topics by.

        So few documents cannot be shared evenly, so every rank then holds them all for a while.
        """
        whole, group = self.filter(self.lengths > 0), self.corpus.group
        if whole.corpus.n_rows >= _FEW_DOCUMENTS:
            sentences = int(whole.corpus.sum(lambda text: (text.words == END).sum()))
            if sentences < _SENTENCES_A_DOCUMENT * whole.corpus.n_rows:
                notice(
                    "nearly every document is one sentence, so adaptation has little to learn "
                    "from. "
                    "In a text file, a blank line ends a document: remove those within documents, "
                    "or give --document-per file."
                )
            return whole
        corpus = whole.corpus.all_rows()
        longest = min(settings.longest, max(1, len(corpus) // _FEW_DOCUMENTS))
        stories = find_stories(corpus, settings.model_copy(update={"longest": longest}))
        stories = replace(stories, offsets=group.broadcast(stories.offsets))
        notice(
            f"adaptation has little to go on in {corpus.n_documents} document(s), so they are cut "
            f"into {stories.n_documents} stories. In a text file, a blank line ends a document."
        )
        starts, local = stories.offsets[:-1], group.local_slice(stories.n_documents)
        sources = take(corpus.documents, starts)
        places = pa.array(to_host(take(corpus.positions, starts))).cast(STRING)
        names = join([whole.names.take(to_host(sources)), places], "@")
        rows = torch.arange(local.start, local.stop, device=corpus.device)
        share = stories.between(local.start, local.stop)
        shards = Shards(lambda _: share, (rows,), stories.n_documents, group, group.size == 1)
        labels = take(whole.labels, sources)
        return TrainingCorpus(shards, stories.offsets.diff(), names, labels, self.label_names)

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
