"""Finding the terms that a span may be, without comparing it with all of them.

Spans and terms each have a few signatures, and only those that share one are compared:

- the first sounds by their broad classes, with any one left out (symmetric deletion);
- the first letters, and the last letters;
- the word before it, and the word after it. For a term, that is any beside it in the notes.

A signature keeps only its likeliest terms, so the work on a span is bounded.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.correction.lexicon import TermLexicon
from lmadapt_torch.correction.passage import Passage, Spans, Spelled
from lmadapt_torch.correction.spellings import N_SYMBOLS, SOUND_CLASSES
from lmadapt_torch.tensors import (
    KeyTable,
    expand_ranges,
    from_host,
    rank_within,
    run_offsets,
    sort_keys,
    sorted_unique,
    take,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text.words import Gap

MAX_TERMS = 6  # of one signature
_SOUNDS = 5  # from which one is left out
_LETTERS = 3


@dataclass(frozen=True)
class Index:
    signatures: KeyTable
    offsets: Tensor  # [signatures + 1] into the entries
    entries: Tensor  # [postings] of the lexicon
    n_entries: int

    @staticmethod
    def of(lexicon: TermLexicon) -> "Index":
        every = torch.arange(len(lexicon), device=lexicon.notes.device)
        places, in_notes = _places_in_notes(lexicon)
        parts = [
            *((keys, take(every, rows)) for keys, rows in _by_spelling(lexicon.spelled)),
            *((keys, take(in_notes, rows)) for keys, rows in _by_neighbours(lexicon.notes, places)),
        ]
        keys, entries = map(torch.cat, zip(*parts, strict=True))
        distinct, numbers = unique_inverse(keys)
        postings = sorted_unique(numbers * len(lexicon) + entries)
        numbers = postings // len(lexicon)
        entries = postings % len(lexicon)
        priors = take(lexicon.log_shares - lexicon.log_probs.clamp(min=-16) / 2, entries)
        order, ranks = rank_within(numbers, priors, descending=True)
        kept = take(order, where_true(ranks < MAX_TERMS))
        offsets = run_offsets(take(numbers, kept))
        return Index(KeyTable.build(distinct), offsets, take(entries, kept), len(lexicon))

    def postings(self, text: Passage, spans: Spans) -> tuple[Tensor, Tensor]:
        """The rows of the spans, and the entries that share a signature with each; both [pairs].

        A pair comes once for each signature that it shares.
        """
        parts = [*_by_spelling(text.spelled(spans)), *_by_neighbours(text, spans)]
        keys, rows = map(torch.cat, zip(*parts, strict=True))
        numbers = self.signatures.find(keys)
        found = where_true(numbers >= 0)
        numbers = take(numbers, found)
        places, owners = expand_ranges(
            take(self.offsets, numbers), take(self.offsets.diff(), numbers)
        )
        return take(take(rows, found), owners), take(self.entries, places)


def _by_spelling(spelled: Spelled) -> Iterator[tuple[Tensor, Tensor]]:
    """Signatures, and the rows that have them."""
    sounds = spelled.sounds
    classes = from_host(SOUND_CLASSES, sounds.starts.device)
    columns = [take(classes, sounds.column(place)) for place in range(_SOUNDS)]
    for left_out in range(_SOUNDS):
        # What has no more sounds than this is whole. Nothing is left out of one sound, or of two.
        rows = where_true((sounds.lengths >= max(left_out, 3)) | (left_out == _SOUNDS - 1))
        yield take(_number(columns[:left_out] + columns[left_out + 1 :], 0), rows), rows
    for kind, from_end in enumerate((False, True), 1):
        edge = [spelled.letters.column(place, from_end=from_end) for place in range(_LETTERS)]
        yield _number(edge, kind), torch.arange(len(sounds), device=classes.device)


def _number(symbols: list[Tensor], kind: int) -> Tensor:
    number = torch.zeros_like(symbols[0], dtype=torch.int64)
    for column in symbols:
        number.mul_(N_SYMBOLS).add_(column)
    return number.mul_(4).add_(kind)


def _by_neighbours(text: Passage, spans: Spans) -> Iterator[tuple[Tensor, Tensor]]:
    sides = ((spans.firsts, spans.firsts - 1), (spans.ends, spans.ends))
    for kind, (gaps, neighbours) in enumerate(sides):
        rows = where_true(take(text.gaps, gaps) != Gap.BREAK)
        yield take(text.hashes, take(neighbours, rows)) + kind, rows


def _places_in_notes(lexicon: TermLexicon) -> tuple[Spans, Tensor]:
    """Where the terms of one word stand in the notes, and an entry [places] for each."""
    notes = lexicon.notes
    hashes, order = sort_keys(lexicon.ngrams.hashes)
    starts = torch.searchsorted(hashes, notes.hashes)
    counts = torch.searchsorted(hashes, notes.hashes, right=True) - starts
    rows, firsts = expand_ranges(starts, counts)
    return Spans(firsts, torch.ones_like(firsts)), take(order, rows)
