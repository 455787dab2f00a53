"""The `causal` protocol: the evidence is the earlier part of the same document."""

from dataclasses import dataclass, replace

import torch
from pydantic import Field
from torch import Tensor

from lmadapt_torch.adapt.evidence.cache_views import RunningCache
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.known_text import KnownText
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache
from lmadapt_torch.adapt.mixers.history import MixerHistory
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
        marks = [0, min(self.first, self.longest)]
        while (step := max(1, round(marks[-1] * (self.growth - 1)))) < self.longest:
            marks.append(marks[-1] + step)
        table = from_host(marks, positions.device)
        early = take(table, torch.searchsorted(table, positions, right=True) - 1)
        return early + (positions - marks[-1]).clamp_(min=0) // self.longest * self.longest


@dataclass(frozen=True)
class CausalState:
    """What is carried from one piece of a document to the next."""

    length: int
    recent: Corpus  # its last words, as far back as a refresh can look
    cache: NgramCache | None
    history: MixerHistory | None = None
    lead: Tensor | None = None  # its last words again, if the next piece begins in mid-sentence

    def after(
        self,
        text: Corpus,
        history: MixerHistory | None,
        settings: CausalSettings,
        contexts: Tensor | None = None,
    ) -> "CausalState":
        """`contexts` is the `Queries.history` that the text was scored with."""
        whole = self.recent.concat(text)
        end = whole.offsets[-1:]
        recent = whole.spans((end - settings.window - settings.longest).clamp(min=0), end)
        cache = (
            None
            if self.cache is None
            else self.cache.add(text.as_one_document(), timed=True, history=contexts)
        )
        return CausalState(self.length + len(text), recent, cache, history)


def causal_evidence(
    text: Corpus, past: CausalState, settings: CausalSettings, n_words: int
) -> Evidence:
    """Each token knows the earlier ones of its document. Every document follows on from `past`."""
    if settings.sentences is None:
        refreshes = settings.last_refresh(text.positions + past.length) - past.length
    else:
        refreshes = take(
            take(text.positions, text.sentence_offsets[:-1]), segment_ids(text.sentence_offsets)
        )
    runs = run_offsets(refreshes + text.documents * (len(text) + settings.longest))
    ends, origins = take(refreshes, runs[:-1]), take(text.offsets, take(text.documents, runs[:-1]))
    starts = (ends - settings.window).clamp_(min=-len(past.recent))
    steps, states = expand_ranges(
        starts, ends - starts
    )  # from the document's start; the past is below 0
    sources = steps + len(past.recent) + take(origins, states) * (steps >= 0)
    offsets = torch.cat([runs[:1], (ends - starts).cumsum(0)])
    known = _mask_unfinished_tags(past.recent.concat(text).at(sources, offsets))
    if settings.sentences is not None:
        known = known.filter(_remaining_sentence_ends(known) <= settings.sentences)
    cache = None if past.cache is None else RunningCache(past.cache, text)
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
