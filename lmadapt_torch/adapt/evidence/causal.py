"""The protocols: what each position may know."""

from dataclasses import dataclass, replace

import torch
from pydantic import Field
from torch import Tensor

from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.ngram_cache import NgramBag
from lmadapt_torch.adapt.mixers.history import Record
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import from_host, offsets_of, rows_of, run_offsets, spread, take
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
class Past:
    """What the earlier part of a document leaves for the rest."""

    length: int
    recent: Corpus  # its last words, as far back as a refresh can look
    bag: NgramBag | None
    record: Record | None = None

    def after(self, text: Corpus, record: Record | None, settings: CausalSettings) -> "Past":
        whole = self.recent.followed_by(text)
        end = whole.offsets[-1:]
        recent = whole.spans((end - settings.window - settings.longest).clamp(min=0), end)
        bag = None if self.bag is None else self.bag.add(text.as_one_document(), timed=True)
        return Past(self.length + len(text), recent, bag, record)


def causal_evidence(text: Corpus, past: Past, settings: CausalSettings, n_words: int) -> Evidence:
    """Each token knows the earlier ones of its document. Every document follows on from `past`."""
    if settings.sentences is None:
        refreshes = settings.last_refresh(text.positions + past.length) - past.length
    else:
        refreshes = take(
            take(text.positions, text.sentence_offsets[:-1]), rows_of(text.sentence_offsets)
        )
    runs = run_offsets(refreshes + text.documents * (len(text) + settings.longest))
    ends, origins = take(refreshes, runs[:-1]), take(text.offsets, take(text.documents, runs[:-1]))
    starts = (ends - settings.window).clamp_(min=-len(past.recent))
    steps, states = spread(starts, ends - starts)  # from the document's start; the past is below 0
    sources = steps + len(past.recent) + take(origins, states) * (steps >= 0)
    offsets = torch.cat([runs[:1], (ends - starts).cumsum(0)])
    known = _without_open_tags(past.recent.followed_by(text).at(sources, offsets))
    if settings.sentences is not None:
        known = known.only(_ends_to_come(known) <= settings.sentences)
    return Evidence(
        known, rows_of(runs), n_words, True, past.bag, torch.zeros_like(refreshes), text
    )


def _without_open_tags(known: Corpus) -> Corpus:
    """A tag depends on its whole sentence, so it counts only once that sentence has ended."""
    if known.roles is None:
        return known
    return replace(known, roles=known.roles * (_ends_to_come(known) > 0))


def _ends_to_come(text: Corpus) -> Tensor:
    """The sentence ends from each token to the end of its document, [tokens]."""
    ended = offsets_of(text.words == END)
    return take(take(ended, text.offsets[1:]), text.documents) - ended[:-1]
