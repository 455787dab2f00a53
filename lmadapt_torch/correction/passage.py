"""A text as tensors: each word's spellings and frequency, and the counts of its n-grams."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
import xxhash
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.spellings import Spellings, spellings_of
from lmadapt_torch.files.strings import buffers_of, join, string_array, to_numpy
from lmadapt_torch.notes.numbers import cardinals
from lmadapt_torch.notes.spoken_forms import without_accents
from lmadapt_torch.tensors import (
    POLYNOMIAL_BASE,
    KeyTable,
    expand_ranges,
    from_host,
    lengths_to_offsets,
    run_offsets,
    sort_keys,
    take,
    take_or_zero,
    where_true,
    with_owners,
)
from lmadapt_torch.text.words import Gap, Words

MAX_SPAN = 6  # words, of what is replaced and of what replaces it
_MAX_NGRAM = MAX_SPAN + 2  # with its neighbours


class Spans(NamedTuple):
    """Runs of the words of one passage."""

    firsts: Tensor  # [spans]
    sizes: Tensor  # [spans]

    @property
    def ends(self) -> Tensor:
        return self.firsts + self.sizes

    def select(self, rows: Tensor) -> "Spans":
        return Spans(take(self.firsts, rows), take(self.sizes, rows))


def words_in_turn(parts: Sequence[Spans]) -> tuple[Tensor, Tensor]:
    """For each row, the words of all the parts; and offsets [rows + 1] into them."""
    firsts, sizes = (torch.stack(each, 1) for each in zip(*parts, strict=True))
    return expand_ranges(firsts.flatten(), sizes.flatten())[0], lengths_to_offsets(sizes.sum(1))


class Ngrams(NamedTuple):
    """Word sequences by their polynomial hashes, which can be joined without the words."""

    hashes: Tensor  # [n-grams]
    shifts: Tensor  # [n-grams] the base to the power of their lengths

    def then(self, other: "Ngrams") -> "Ngrams":
        return Ngrams(self.hashes * other.shifts + other.hashes, self.shifts * other.shifts)

    def select(self, rows: Tensor) -> "Ngrams":
        return Ngrams(take(self.hashes, rows), take(self.shifts, rows))


class Spelled(NamedTuple):
    """See `spellings`."""

    letters: Spellings
    sounds: Spellings
    shapes: Spellings

    def select(self, rows: Tensor) -> "Spelled":
        return Spelled(*(each.select(rows) for each in self))


@dataclass(frozen=True)
class Passage:
    """Each tensor is [words]. It may join several texts, its parts, which are counted apart."""

    text: str
    language: Language
    device: torch.device
    part_starts: tuple[int, ...] = (0,)  # characters; each but the first follows a line feed

    def __len__(self) -> int:
        return len(self.words)

    @staticmethod
    def of_lines(lines: pa.Array, language: Language, device: torch.device) -> "Passage":
        ended = join([pc.replace_substring(lines, "\n", " "), "\n"], "")
        return Passage(buffers_of(ended)[0].tobytes().decode(), language, device)

    @cached_property
    def words(self) -> Words:
        return Words.of(self.text)

    @cached_property
    def gaps(self) -> Tensor:
        """The gaps [words + 1], since a break follows the last."""
        return self.tensor(np.append(self.words.gaps, Gap.BREAK))

    @cached_property
    def log_probs(self) -> Tensor:
        """The words' log probabilities in the language at large."""
        return self.tensor(self.language.log_probs(self.words)).float()

    @cached_property
    def hashes(self) -> Tensor:
        """Letter case and accents do not count."""
        bare = map(without_accents, self.words.vocabulary.to_pylist())
        distinct = map(xxhash.xxh3_64_intdigest, map(str.encode, bare))
        return self.tensor(np.fromiter(distinct, np.uint64).view(np.int64)[self.words.ids])

    @cached_property
    def is_possessive(self) -> Tensor:
        """True for the s of 's."""
        return (self.gaps[:-1] == Gap.APOSTROPHE) & self.matching(r"^[sS]$")

    @cached_property
    def parts(self) -> Spans:
        bounds = np.append(np.searchsorted(self.words.starts, self.part_starts), len(self))
        return Spans(self.tensor(bounds[:-1]), self.tensor(np.diff(bounds)))

    @cached_property
    def owners(self) -> Tensor:
        """The part of each word."""
        return self.tensor(np.searchsorted(self.part_starts, self.words.starts, "right") - 1)

    @cached_property
    def has_both_cases(self) -> Tensor:
        """True where the word's part has capitals and small letters."""
        upper, lower = (
            self.sums(self.matching(case), self.parts) for case in (r"\p{Lu}", r"\p{Ll}")
        )
        return take(upper * lower > 0, self.owners)

    def beside(self, words: Tensor, step: int) -> Tensor:
        """The word so many after each of these. A part's last is followed by its first."""
        firsts, sizes = self.parts.select(take(self.owners, words))
        return firsts + (words - firsts + step) % sizes

    @cached_property
    def scripts(self) -> Tensor:
        """A number for the script of its first character. Digits count as Latin."""
        firsts = pc.utf8_slice_codeunits(self.words.vocabulary, 0, 1).dictionary_encode()
        numbers = np.array([_script(each) for each in firsts.dictionary.to_pylist()], np.int64)
        return self.tensor(numbers[to_numpy(firsts.indices)][self.words.ids])

    @cached_property
    def numbers(self) -> Tensor:
        """A small hash of its digits, or of itself if it names a number; else 0."""
        vocabulary = self.words.vocabulary
        is_cardinal = pc.is_in(vocabulary, string_array(cardinals(self.language.code)))
        kept = pc.if_else(
            is_cardinal, vocabulary, pc.replace_substring_regex(vocabulary, r"\D", "")
        )
        distinct = kept.dictionary_encode()
        hashes = np.array([crc32(each.encode()) >> 14 for each in distinct.dictionary.to_pylist()])
        return self.tensor(hashes.astype(np.int64)[to_numpy(distinct.indices)][self.words.ids])

    def tensor(self, values: NDArray[np.generic]) -> Tensor:
        return from_host(values, self.device)

    def matching(self, pattern: str) -> Tensor:
        """True [words] where the word as written has the pattern."""
        return self.tensor(self.words.matching(pattern))

    def spelled(self, spans: Spans) -> Spelled:
        """The spans' spellings, without the spaces between their words."""
        return Spelled(*(each.joined(*spans) for each in self._spelled))

    def ngrams(self, spans: Spans) -> Ngrams:
        """A span that reaches past its line gets a hash that no text has."""
        is_inside = spans.firsts >= 0
        cells = (spans.sizes - 1) * (len(self) + 1) + spans.firsts * is_inside
        hashes = take(self._ngram_hashes.view(-1), cells) * is_inside
        return Ngrams(hashes, take(self._shifts, spans.sizes - 1))

    def counts(self, ngrams: Ngrams, parts: Tensor | None = None) -> Tensor:
        """How often each is in its one of parts [n-grams], or else in the first part."""
        table, counts = self._counts
        keys = ngrams.hashes if parts is None else with_owners(ngrams.hashes, parts)
        return take_or_zero(counts, table.find(keys).long())

    @cached_property
    def lines(self) -> Spans:
        """The words before each line feed."""
        bounds = self.tensor(np.append(0, np.searchsorted(self.words.starts, self.words.line_ends)))
        return Spans(bounds[:-1], bounds.diff())

    @property
    def line_numbers(self) -> Tensor:
        return self.tensor(np.searchsorted(self.words.line_ends, self.words.starts))

    def sums(self, values: Tensor, spans: Spans) -> Tensor:
        """The sums [spans] of values [words]."""
        totals = pad(values.cumsum(0, dtype=torch.float64), (1, 0))
        return (take(totals, spans.ends) - take(totals, spans.firsts)).float()

    def least(self, values: Tensor, spans: Spans) -> Tensor:
        """The minima [spans] of values [words]. No span is empty, or longer than `MAX_SPAN`."""
        rows = [values]
        for size in range(1, MAX_SPAN):
            rows.append(rows[-1].minimum(values.roll(-size)))
        return take(torch.cat(rows), (spans.sizes - 1) * len(self) + spans.firsts)

    @cached_property
    def _spelled(self) -> Spelled:
        ids = self.tensor(self.words.ids)
        kinds = spellings_of(self.words.vocabulary)
        return Spelled(*(Spellings.of(each, self.device).in_a_row(ids) for each in kinds))

    @cached_property
    def _shifts(self) -> Tensor:
        return torch.full((_MAX_NGRAM,), POLYNOMIAL_BASE, device=self.device).cumprod(0)

    @cached_property
    def _ngram_hashes(self) -> Tensor:
        """Hashes [lengths, words + 1], by each n-gram's first word; 0 where it crosses a break."""
        hashes = torch.cat([self.hashes, self.hashes.new_zeros(1)])
        goes_on = self.gaps != Gap.BREAK
        rows = [hashes]
        for size in range(1, _MAX_NGRAM):
            longer = rows[-1] * POLYNOMIAL_BASE + hashes.roll(-size)
            rows.append(longer * (goes_on.roll(-size) & (rows[-1] != 0)))
        return torch.stack(rows)

    @cached_property
    def _counts(self) -> tuple[KeyTable, Tensor]:
        keys = with_owners(self._ngram_hashes, pad(self.owners, (0, 1))).view(-1)
        ordered = sort_keys(take(keys, where_true(self._ngram_hashes.view(-1) != 0)))[0]
        offsets = run_offsets(ordered)
        return KeyTable.build(take(ordered, offsets[:-1])), offsets.diff().float()


def _script(character: str) -> int:
    name = "LATIN" if character.isascii() else unicodedata.name(character, "?").split()[0]
    return crc32(name.encode())
