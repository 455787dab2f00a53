"""The `causal` protocol: the evidence is the earlier part of the same document."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from pydantic import Field
from torch import Tensor

from lmadapt_torch.adapt.evidence.cache_views import RunningCache
from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache
from lmadapt_torch.adapt.mixers.mixer import MixerHistory
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import (
    expand_ranges,
    from_host,
    lengths_to_offsets,
    run_offsets,
    segment_ids,
    take,
)
from lmadapt_torch.text import END, Corpus


class CausalSettings(Settings):
    """Topics and retrieval are refreshed after `first` tokens, and then ever less often."""

    first: int = Field(default=4, ge=1)
    growth: float = Field(default=2.0, gt=1)
    longest: int = Field(default=128, ge=1)  # the most tokens between refreshes
    window: int = Field(default=1024, ge=1)  # the most tokens that a refresh looks back on
    sentences: int | None = Field(default=None, ge=1)  # refresh at each sentence, from this many

    def last_refresh(self, positions: Tensor) -> Tensor:
        """The latest refresh at or before each of positions [tokens]."""
        marks = self._early_refreshes()
        table = from_host(marks, positions.device)
        early = take(table, torch.searchsorted(table, positions, right=True) - 1)
        return early + (positions - marks[-1]).clamp_(min=0) // self.longest * self.longest

    def next_refresh(self, position: int) -> int:
        """The first refresh after this position."""
        marks = self._early_refreshes()
        if position < marks[-1]:
            return marks[bisect_right(marks, position)]
        return position + self.longest - (position - marks[-1]) % self.longest

    def most_refreshes(self, text: Corpus) -> int:
        """A bound on the number of refreshes in all the text's documents."""
        if self.sentences is not None:
            return len(text.sentence_offsets)
        return text.n_documents * len(self._early_refreshes()) + len(text) // self.longest

    def _early_refreshes(self) -> list[int]:
        marks = [0, min(self.first, self.longest)]
        while (step := max(1, round(marks[-1] * (self.growth - 1)))) < self.longest:
            marks.append(marks[-1] + step)
        return marks


class Refresh(NamedTuple):
    """What the adapters inferred at the latest refresh: the last of the known text's states."""

    known: KnownText
    inferred: Mapping[str, Any]
    until: int  # the position of the next refresh


@dataclass(frozen=True)
class CausalState:
    """What is carried from one piece of a document to the next."""

    length: int
    recent: Corpus  # its last words, as far back as a refresh can look
    cache: NgramCache | None
    history: MixerHistory | None = None
    lead: Tensor | None = None  # its last words again, if the next piece begins in mid-sentence
    refresh: Refresh | None = None

    def after(
        self,
        text: Corpus,
        evidence: Evidence,
        settings: CausalSettings,
        history: MixerHistory | None = None,
        refresh: Refresh | None = None,
    ) -> "CausalState":
        """Once the text, which is one document, has been scored under that evidence."""
        cache = evidence.cache.after() if isinstance(evidence.cache, RunningCache) else None
        recent = self.recent.followed_by(text, settings.window + settings.longest)
        return CausalState(self.length + len(text), recent, cache, history, refresh=refresh)

    def refresh_for(self, text: Corpus) -> Refresh | None:
        """The last one, if it holds to the end of each document of the text."""
        if self.refresh is None:
            return None
        longest = len(text) if text.n_documents == 1 else int(text.offsets.diff().max())
        return self.refresh if self.length + longest <= self.refresh.until else None


def causal_evidence(
    text: Corpus, history: Tensor, past: CausalState, settings: CausalSettings, n_words: int
) -> Evidence:
    """Each token knows the earlier ones of its document. Every document follows on from `past`.

    `history` is that of the text's `Queries`.
    """
    cache = None if past.cache is None else RunningCache(past.cache, text, history)
    if (last := past.refresh_for(text)) is not None:
        states = text.offsets.new_full((len(text),), last.known.text.n_documents - 1)
        return Evidence(last.known, states, cache)
    if settings.sentences is None:
        refreshes = settings.last_refresh(text.positions + past.length) - past.length
    else:
        refreshes = take(
            take(text.positions, text.sentence_offsets[:-1]), segment_ids(text.sentence_offsets)
        )
    runs = run_offsets(refreshes + text.documents * (len(text) + settings.longest))
    ends = take(refreshes, runs[:-1])
    origins = take(text.offsets, take(text.documents, runs[:-1]))
    starts = (ends - settings.window).clamp_(min=-len(past.recent))
    # Steps count from the document's start, so the past is below 0.
    steps, states = expand_ranges(starts, ends - starts)
    sources = steps + len(past.recent) + take(origins, states) * (steps >= 0)
    offsets = torch.cat([runs[:1], (ends - starts).cumsum(0)])
    known = _mask_unfinished_tags(past.recent.concat(text).at(sources, offsets))
    if settings.sentences is not None:
        known = known.filter(_remaining_sentence_ends(known) <= settings.sentences)
    return Evidence(KnownText(known, n_words), segment_ids(runs), cache)


def _mask_unfinished_tags(known: Corpus) -> Corpus:
    """A tag depends on its whole sentence, so it counts only once that sentence has ended."""
    if known.roles is None:
        return known
    return replace(known, roles=known.roles * (_remaining_sentence_ends(known) > 0))


def _remaining_sentence_ends(text: Corpus) -> Tensor:
    """The sentence ends from each token to the end of its document, [tokens]."""
    ended = lengths_to_offsets(text.words == END)
    return take(take(ended, text.offsets[1:]), text.documents) - ended[:-1]
