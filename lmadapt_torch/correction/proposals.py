"""Proposing: the spans of a transcript that sound or look like a term."""

import torch
from torch import Tensor

from lmadapt_torch.correction.candidates import Candidates
from lmadapt_torch.correction.index import Index
from lmadapt_torch.correction.lexicon import TermLexicon
from lmadapt_torch.correction.passage import MAX_SPAN, Passage, Spans
from lmadapt_torch.correction.safeguards import is_safe
from lmadapt_torch.correction.spellings import MAX_SYMBOLS
from lmadapt_torch.tensors import batch_size, slices, sorted_unique, take, where_true
from lmadapt_torch.text.words import Gap

_BATCH_WORDS = 2048
_LONG_SPAN = 4  # words; a longer one is mere initials, or Chinese characters
_SHORT_WORD = 3.2  # letters, the most in the mean word of a longer span

# The screen: closeness + _PRIOR * (the term's log share - the span's log probability a word, over
# the root of its words) + _CONTEXT if the notes have the term beside a neighbour. These were set on
# the earnings calls of dev, to keep nearly all that the network would choose.
_PRIOR = 0.025
_CONTEXT = 0.1
_LEAST_SCORE = 0.88
_LEAST_CLOSENESS = 0.64


def propose(text: Passage, lexicon: TermLexicon, index: Index) -> Candidates:
    """Neither the text nor the lexicon is empty."""
    parts = []
    for part in slices(len(text), batch_size(text.device, _BATCH_WORDS)):
        spans = spans_of(text, part.start, part.stop)
        rows, entries = _hopeful(text, lexicon, spans, *index.postings(text, spans))
        pairs = sorted_unique(rows * len(lexicon) + entries)
        found = Candidates.of(
            text, lexicon, spans.select(pairs // len(lexicon)), pairs % len(lexicon)
        )
        parts.append(screened(found))
    found = Candidates(
        text=text,
        lexicon=lexicon,
        spans=Spans(*map(torch.cat, zip(*(each.spans for each in parts), strict=True))),
        entries=torch.cat([each.entries for each in parts]),
        similarities=torch.cat([each.similarities for each in parts], 1),
    )
    return found.filter(is_safe(found))


def spans_of(text: Passage, first: int, end: int) -> Spans:
    """Returns the spans from these words that no punctuation or other speaker interrupts.

    A possessive 's is never the first or the last word of one.
    """
    firsts = first + where_true(~text.is_possessive[first:end])
    parts = []
    for size in range(1, MAX_SPAN + 1):
        spans = Spans(firsts, torch.full_like(firsts, size))
        letters = text.spelled(spans).letters.lengths
        most = MAX_SYMBOLS - 1 if size <= _LONG_SPAN else _SHORT_WORD * size
        is_kept = (letters > 1) & (letters <= most) & ~take(text.is_possessive, spans.ends - 1)
        parts.append(spans.select(where_true(is_kept)))
        firsts = take(firsts, where_true(take(text.gaps, spans.ends) <= Gap.SPACE))
    return Spans(*map(torch.cat, zip(*parts, strict=True)))


def screened(found: Candidates) -> Candidates:
    """Returns the candidates that are close enough for how likely their terms are."""
    needed = _needed(found.text, found.spans) - _PRIOR * found.of_entries(found.lexicon.log_shares)
    lacking = needed - found.closeness
    rows = where_true((lacking < _CONTEXT) & (found.closeness >= _LEAST_CLOSENESS))
    found = found.select(rows)
    contexts = found.in_context(found.new, before=1), found.in_context(found.new, after=1)
    in_notes = sum(map(found.lexicon.notes.counts, contexts))
    return found.filter((take(lacking, rows) < 0) | (in_notes > 0))


def _needed(text: Passage, spans: Spans) -> Tensor:
    """The closeness [spans] that the screen asks of a term whose share is 1."""
    return _LEAST_SCORE + _PRIOR * text.sums(text.log_probs, spans) / spans.sizes.sqrt()


def _hopeful(
    text: Passage, lexicon: TermLexicon, spans: Spans, rows: Tensor, entries: Tensor
) -> tuple[Tensor, Tensor]:
    """The pairs whose shapes are within a factor of two in length."""
    own = text.spelled(spans).shapes
    other = lexicon.spelled.shapes
    lengths = take(own.lengths.int(), rows), take(other.lengths.int(), entries)
    kept = where_true(2 * lengths[0].minimum(lengths[1]) > lengths[0].maximum(lengths[1]))
    return take(rows, kept), take(entries, kept)
