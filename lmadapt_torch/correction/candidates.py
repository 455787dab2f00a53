"""Pairs of a span of a transcript and a term that might take its place."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.correction.lexicon import Lexicon
from lmadapt_torch.correction.passage import Ngrams, Passage, Spans, Spelled
from lmadapt_torch.correction.words import Gap
from lmadapt_torch.tensors import expand_ranges, take, unique_inverse, where_true


@dataclass(frozen=True)
class Candidates:
    """Each tensor is [candidates]. The span's words are *old*, and the term's are *new*."""

    text: Passage
    lexicon: Lexicon
    spans: Spans
    entries: Tensor  # of the lexicon
    similarities: Tensor  # [3, candidates] in the order of `Spelled`

    def __len__(self) -> int:
        return len(self.entries)

    @staticmethod
    def of(text: Passage, lexicon: Lexicon, spans: Spans, entries: Tensor) -> "Candidates":
        pairs = zip(lexicon.patterns, text.spelled(spans), strict=True)
        similarities = [patterns.similarities(entries, own) for patterns, own in pairs]
        return Candidates(text, lexicon, spans, entries, torch.stack(similarities))

    def select(self, rows: Tensor) -> "Candidates":
        return Candidates(
            text=self.text,
            lexicon=self.lexicon,
            spans=self.spans.select(rows),
            entries=take(self.entries, rows),
            similarities=take(self.similarities, rows),
        )

    def filter(self, mask: Tensor) -> "Candidates":
        return self.select(where_true(mask))

    @cached_property
    def closeness(self) -> Tensor:
        return self.similarities.mean(0)

    @cached_property
    def terms(self) -> Spans:
        """The terms' spans in the lexicon's `written` passage."""
        return self.lexicon.written.lines.select(self.entries)

    @cached_property
    def old(self) -> Ngrams:
        return self.text.ngrams(self.spans)

    @cached_property
    def new(self) -> Ngrams:
        return self.lexicon.ngrams.select(self.entries)

    @cached_property
    def old_spelled(self) -> Spelled:
        return self.text.spelled(self.spans)

    @cached_property
    def new_spelled(self) -> Spelled:
        return self.lexicon.spelled.select(self.entries)

    def of_entries(self, values: Tensor) -> Tensor:
        return take(values, self.entries)

    def best_overlapping(self, values: Tensor, *, same_term: bool = False) -> Tensor:
        """The highest of values [candidates] among those that share a word with each."""
        words, owners = expand_ranges(*self.spans)
        if same_term:
            words = words * len(self.lexicon) + take(self.entries, owners)
        distinct, ids = unique_inverse(words)
        by_word = values.new_empty(len(distinct))
        by_word.scatter_reduce_(0, ids, take(values, owners), "amax", include_self=False)
        return values.scatter_reduce(0, owners, take(by_word, ids), "amax")

    def in_context(self, own: Ngrams, *, before: int = 0, after: int = 0) -> Ngrams:
        """The old or new words with so many of the words on one side; or 0, if there are none."""
        spans = self.spans
        firsts = spans.firsts - before if before else spans.ends
        neighbours = self.text.ngrams(Spans(firsts, torch.full_like(firsts, before + after)))
        joined = neighbours.then(own) if before else own.then(neighbours)
        gaps = take(self.text.gaps, spans.firsts if before else spans.ends)
        return joined._replace(
            hashes=joined.hashes * ((gaps != Gap.BREAK) & (neighbours.hashes != 0))
        )
