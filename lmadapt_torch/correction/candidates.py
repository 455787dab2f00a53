"""Pairs of a span of a transcript and a term that might take its place."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.correction.lexicon import TermLexicon
from lmadapt_torch.correction.passage import Ngrams, Passage, Spans, Spelled
from lmadapt_torch.tensors import expand_ranges, segment_sum, take, unique_inverse, where_true
from lmadapt_torch.text.words import Gap


@dataclass(frozen=True)
class Candidates:
    """Each tensor is [candidates]. The span's words are *old*, and the term's are *new*."""

    text: Passage
    lexicon: TermLexicon
    spans: Spans
    entries: Tensor  # of the lexicon
    similarities: Tensor  # [3, candidates] in the order of `Spelled`

    def __len__(self) -> int:
        return len(self.entries)

    @staticmethod
    def of(text: Passage, lexicon: TermLexicon, spans: Spans, entries: Tensor) -> "Candidates":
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
    def owners(self) -> Tensor:
        """The part of the text that each is in."""
        return take(self.text.owners, self.spans.firsts)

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


def best_first(found: Candidates, log_odds: Tensor) -> Tensor:
    """The rows with odds above even that no better, chosen one overlaps; in the text's order.

    Each round takes all that lead among their rivals, so it needs few rounds.
    """
    waiting = where_true(log_odds > 0)
    waiting = take(waiting, take(log_odds, waiting).argsort(descending=True, stable=True))
    chosen = [waiting[:0]]
    while len(waiting):
        words, ranks = expand_ranges(*found.spans.select(waiting))
        leaders = ranks.new_full((len(found.text),), len(waiting))
        leaders = take(leaders.scatter_reduce_(0, words, ranks, "amin"), words)
        leads = segment_sum(ranks, (leaders < ranks).long(), len(waiting)) == 0
        is_decided = segment_sum(ranks, take(leads, leaders).long(), len(waiting)) > 0
        chosen.append(take(waiting, where_true(leads)))
        waiting = take(waiting, where_true(~is_decided))
    rows = torch.cat(chosen)
    return take(rows, take(found.spans.firsts, rows).argsort())
