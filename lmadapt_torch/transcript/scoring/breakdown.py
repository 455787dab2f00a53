"""Errors by kind: on terms and on other words, and of letter case and punctuation."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from lmadapt_torch.files.strings import join, lower_case, split_words, to_numpy
from lmadapt_torch.tensors import from_host, to_host
from lmadapt_torch.text import Corpus
from lmadapt_torch.transcript.scoring.alignment import align

_MARKS = ".,;:!?…。，、；：！？"


class Tokens(NamedTuple):
    """The words or characters of some utterances."""

    values: pa.Array
    offsets: NDArray[np.int64]  # [utterances + 1]


@dataclass(frozen=True)
class TermErrors:
    """B-WER and U-WER (Le and others 2021). The two counts sum to all the errors.

    A substitution or a deletion goes by the reference's word, and an insertion by the output's.
    """

    errors: int
    length: int  # the terms in the references
    other_errors: int
    other_length: int

    @property
    def wer(self) -> float:
        return 100 * self.errors / max(1, self.length)

    @property
    def other_wer(self) -> float:
        return 100 * self.other_errors / max(1, self.other_length)

    def as_dict(self) -> dict[str, Any]:
        return {
            "term_wer": self.wer,
            "term_errors": self.errors,
            "term_length": self.length,
            "other_wer": self.other_wer,
            "other_errors": self.other_errors,
            "other_length": self.other_length,
        }

    def __str__(self) -> str:
        return (
            f"on terms {self.wer:.2f}% ({self.errors:,} in {self.length:,}), on the rest "
            f"{self.other_wer:.2f}% ({self.other_errors:,} in {self.other_length:,})"
        )


@dataclass(frozen=True)
class WritingErrors:
    """Among the words that are right but for how they are written."""

    case_errors: int
    punctuation_errors: int  # the marks after a word differ
    right_words: int

    def __str__(self) -> str:
        return (
            f"of {self.right_words:,} right words, {self.case_errors:,} differ in letter case, "
            f"and {self.punctuation_errors:,} in the punctuation after them"
        )


def term_errors(
    reference: Tokens,
    output: Tokens,
    are_terms: tuple[NDArray[np.bool_], NDArray[np.bool_]],
    device: torch.device,
) -> TermErrors:
    """`are_terms` has a mask [tokens] for each side."""
    in_reference, in_output = are_terms
    lefts, rights, is_equal = _paired(reference, output, device)
    is_missed = np.ones(len(in_reference), bool)
    is_missed[lefts[is_equal]] = False
    is_inserted = np.ones(len(in_output), bool)
    is_inserted[rights] = False
    errors = int((is_missed & in_reference).sum() + (is_inserted & in_output).sum())
    return TermErrors(
        errors=errors,
        length=int(in_reference.sum()),
        other_errors=int(is_missed.sum() + is_inserted.sum()) - errors,
        other_length=int((~in_reference).sum()),
    )


def within_terms(characters: Tokens, terms: pa.Array) -> NDArray[np.bool_]:
    """True [characters] for those that stand in some term. The terms have no spaces."""
    values, offsets = characters
    room = offsets[1:].repeat(np.diff(offsets)) - np.arange(len(values))  # to the utterance's end
    steps = np.zeros(len(values) + 1, np.int64)  # +1 where a term starts, and -1 after it
    longest = pc.max(pc.utf8_length(terms)).as_py() or 0
    windows = values
    for length in range(1, min(len(values), longest) + 1):
        if length > 1:
            windows = join([windows[:-1], values[length - 1 :]], "")
        starts = np.flatnonzero(
            to_numpy(pc.is_in(windows, terms)) & (room[: len(windows)] >= length)
        )
        steps[starts] += 1
        steps[starts + length] -= 1
    return steps.cumsum()[:-1] > 0


def writing_errors(references: pa.Array, outputs: pa.Array, device: torch.device) -> WritingErrors:
    """The texts are aligned by their words in lower case, without punctuation."""
    sides = [_written_words(texts) for texts in (references, outputs)]
    letters = [pc.replace_substring_regex(side.values, r"[^\pL\pM\pN]", "") for side in sides]
    marks = [
        pc.replace_substring_regex(side.values, rf"^.*[\pL\pM\pN]|[^{_MARKS}]", "")
        for side in sides
    ]
    plain = [
        Tokens(lower_case(each), side.offsets) for each, side in zip(letters, sides, strict=True)
    ]
    lefts, rights, is_equal = _paired(plain[0], plain[1], device)

    def differing(both: list[pa.Array]) -> int:
        pair = both[0].take(lefts[is_equal]), both[1].take(rights[is_equal])
        return int(pc.not_equal(*pair).true_count)

    return WritingErrors(differing(letters), differing(marks), int(is_equal.sum()))


def _written_words(texts: pa.Array) -> Tokens:
    """A mark goes with the word before it. A character of a script without spaces is a word."""
    texts = pc.replace_substring_regex(texts, r"[\p{Han}\p{Hiragana}\p{Katakana}]", r" \0")
    return Tokens(*split_words(pc.replace_substring_regex(texts, rf"\s+([{_MARKS}])", r"\1")))


def _paired(
    reference: Tokens, output: Tokens, device: torch.device
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """The tokens of each side that the alignment pairs, and whether they are equal; all [pairs]."""
    both = pa.concat_arrays([reference.values, output.values])
    left, right = np.split(to_numpy(both.dictionary_encode().indices), [len(reference.values)])
    texts = [
        Corpus(from_host(codes), from_host(side.offsets)).to(device)
        for codes, side in ((left, reference), (right, output))
    ]
    steps, is_paired = map(to_host, align(*texts))
    rights = np.flatnonzero(is_paired)
    lefts = (reference.offsets[:-1].repeat(np.diff(output.offsets)) + steps)[rights]
    return lefts, rights, left[lefts] == right[rights]
