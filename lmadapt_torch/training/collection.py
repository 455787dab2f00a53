"""The training documents: reading them, cutting them into stories, and holding some out."""

from dataclasses import dataclass

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.errors import notice
from lmadapt_torch.tensors import from_host, take, to_host, where_true
from lmadapt_torch.text import Corpus, Documents
from lmadapt_torch.text.strings import STRING, join, numbers
from lmadapt_torch.topics import StorySettings, find_stories

LABEL_FIELD = "topic"

_FEW_DOCUMENTS = 20
_HELD_OUT_SHARE, _HELD_OUT_TOKENS, _HELD_OUT_RUNS = 0.1, 150_000, 5


@dataclass(frozen=True)
class Collection:
    """Documents, numbered by a vocabulary of every word that was read."""

    corpus: Corpus
    names: pa.Array  # [documents]
    labels: Tensor  # [documents] the number of each one's given topic, or -1
    label_names: pa.Array  # [labels]

    @staticmethod
    def of(corpus: Corpus, documents: Documents) -> "Collection":
        given = documents.field(LABEL_FIELD).dictionary_encode()
        labels = from_host(numbers(given.indices.fill_null(-1)), corpus.device).long()
        return Collection(corpus, documents.names(), labels, given.dictionary)

    def select(self, documents: Tensor) -> "Collection":
        names = self.names.take(to_host(documents))
        return Collection(
            self.corpus.select(documents), names, take(self.labels, documents), self.label_names
        )

    def as_many_documents(self, settings: StorySettings) -> "Collection":
        """Without empty documents, and cut into stories if there are too few to tell topics by."""
        whole = self.select(where_true(self.corpus.offsets.diff() > 0))
        corpus = whole.corpus
        if corpus.n_documents >= _FEW_DOCUMENTS:
            return whole
        longest = min(settings.longest, max(1, len(corpus) // _FEW_DOCUMENTS))
        stories = find_stories(corpus, settings.model_copy(update={"longest": longest}))
        notice(
            f"adaptation has little to go on in {corpus.n_documents} document(s), so they are cut "
            f"into {stories.n_documents} stories. In a text file, a blank line ends a document."
        )
        starts = stories.offsets[:-1]
        sources = take(corpus.documents, starts)
        places = pa.array(to_host(take(corpus.positions, starts))).cast(STRING)
        names = join([whole.names.take(to_host(sources)), places], "@")
        return Collection(stories, names, take(whole.labels, sources), self.label_names)

    def hold_out(self) -> tuple["Collection", Corpus]:
        """Runs of documents from across the corpus. In runs, because neighbours are too alike."""
        corpus = self.corpus
        if corpus.n_documents < 2:
            notice("there is no text to hold out, so the mixer is tuned on the training text.")
            return self, corpus
        share = min(_HELD_OUT_SHARE, _HELD_OUT_TOKENS / len(corpus))
        count = max(1, round(share * corpus.n_documents))
        runs = min(_HELD_OUT_RUNS, count)
        period = corpus.n_documents // runs
        places = torch.arange(corpus.n_documents, device=corpus.device) % period
        held = places >= period - round(count / runs)
        return self.select(where_true(~held)), corpus.select(where_true(held))
