"""How documents are chosen from an archive."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

from lmadapt_torch.errors import import_extra
from lmadapt_torch.retrieval import RetrievalSettings
from lmadapt_torch.text.languages import standard_code
from lmadapt_torch.topics.stories import StorySettings


@dataclass(frozen=True)
class ArchiveSettings:
    """What a preset has to say of it."""

    retrieval: RetrievalSettings | None = None  # for its ranker; by default, that of the `Use`
    confidence: float = 0  # the least of a word in a query


@dataclass(frozen=True)
class Use:
    """What the documents are for, and so how many are wanted."""

    retrieval: RetrievalSettings
    count: int  # the most documents for a story
    power: float  # a document's weight is its relative score to this power
    least_weight: float
    least_cosine: float  # of the best document, or else none fits
    stories: StorySettings
    # A document weighs in full, whatever its rank, if so much of it is said. It is for short lists.
    full_coverage: float = math.inf
    stop_words: frozenset[str] = frozenset()


# These were set on the development sets of LibriSpeech and Earnings-21.
# An n-gram model gains even from documents that share only the style of what is said.
FOR_NGRAMS = Use(
    retrieval=RetrievalSettings(ranker="bm25"),
    count=15,
    power=1,
    least_weight=0.05,
    least_cosine=0.09,
    stories=StorySettings(threshold=0.12, shortest=250, longest=2000),
)
# Whisper and `correct` take only terms, and those of a nearly right document do harm.
_FOR_TERMS = Use(
    retrieval=RetrievalSettings(ranker="tfidf"),
    count=10,
    power=2,
    least_weight=0.25,
    least_cosine=0.12,
    stories=StorySettings(threshold=0.05, shortest=2500, longest=15_000),
    full_coverage=0.25,
)
_STOP_WORDS = 3000


def for_terms(languages: Iterable[str]) -> Use:
    """The languages' common words do not count. In an archive of slides, "really" is rare."""
    wordfreq = import_extra("wordfreq", "notes", "searching an archive for terms")
    listed = set(map(standard_code, languages)) & wordfreq.available_languages().keys()
    lists = (islice(wordfreq.iter_wordlist(each, "best"), _STOP_WORDS) for each in listed)
    return replace(_FOR_TERMS, stop_words=frozenset().union(*lists))
