"""Word and character error rates, and the paired comparison of two outputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.strings import remove_spaces, split_words, to_numpy
from lmadapt_torch.nbest.alignment import edit_counts
from lmadapt_torch.nbest.lists import NbestLists
from lmadapt_torch.tensors import (
    from_host,
    rank_within,
    slices,
    take,
    to_host,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text import Corpus, Tokenizer
from lmadapt_torch.text.letter_case import letter_case

Unit = Literal["words", "chars"]

_DRAWS = 10_000


@dataclass(frozen=True, repr=False, eq=False)
class ErrorRate:
    unit: Unit
    counts: Tensor  # [3, utterances] substitutions, deletions and insertions
    lengths: Tensor  # [utterances] of the references

    @property
    def wer(self) -> float:
        """In percent, of words or of characters."""
        return 100 * self.errors / max(1, self.length)

    @property
    def errors(self) -> int:
        return int(self.counts.sum())

    @property
    def length(self) -> int:
        return int(self.lengths.sum())

    def at(self, utterances: Tensor) -> "ErrorRate":
        return ErrorRate(self.unit, take(self.counts, utterances), take(self.lengths, utterances))

    def against(self, baseline: "ErrorRate") -> "Comparison":
        """The paired test of this output against another of the same references."""
        same = self.unit == baseline.unit and torch.equal(self.lengths, baseline.lengths)
        if not same:
            raise LmadaptError("a paired test needs the same references and unit for both outputs.")
        return _compare(baseline, self)

    def as_dict(self) -> dict[str, Any]:
        kinds = zip(
            ("substitutions", "deletions", "insertions"),
            to_host(self.counts.sum(1)).tolist(),
            strict=True,
        )
        sizes = {"length": self.length, "utterances": len(self.lengths), "unit": self.unit}
        return {"wer": self.wer, "errors": self.errors, **dict(kinds), **sizes}

    def __repr__(self) -> str:
        return (
            "{wer:.2f}% ({errors:,} errors in {length:,} {unit}: {substitutions:,} substituted, "
            "{deletions:,} deleted, {insertions:,} inserted)"
        ).format_map(self.as_dict())


@dataclass(frozen=True)
class Comparison:
    """Of a second output with a first, over utterances. Metrics are in points of error rate."""

    difference: float  # below 0 if the second is better
    interval: tuple[float, float]  # 95%, by the bootstrap
    p_value: float  # two-sided, by swapping the outputs of random utterances

    def __str__(self) -> str:
        low, high = self.interval
        return f"{self.difference:+.2f} (95%: {low:+.2f} to {high:+.2f}; p = {self.p_value:.2g})"


def error_rate(
    references: pa.Array, output: pa.Array, unit: Unit, device: torch.device
) -> ErrorRate:
    reference, hypothesis = in_units(references, [output], unit, device)
    return ErrorRate(unit, edit_counts(reference, hypothesis), reference.offsets.diff())


def list_errors(lists: NbestLists, unit: Unit, device: torch.device) -> ErrorRate:
    """With each hypothesis in the place of an utterance."""
    reference, hypotheses = in_units(lists.refs, [lists.texts], unit, device)
    reference = reference.select(from_host(lists.utterances, device))
    return ErrorRate(unit, edit_counts(reference, hypotheses), reference.offsets.diff())


def oracle_errors(lists: NbestLists, unit: Unit, device: torch.device) -> ErrorRate:
    """Of each list's hypothesis with the fewest errors."""
    errors = list_errors(lists, unit, device)
    order, ranks = rank_within(from_host(lists.utterances, device), errors.counts.sum(0))
    return errors.at(take(order, where_true(ranks == 0)))


def in_units(
    references: pa.Array, outputs: Sequence[pa.Array], unit: Unit, device: torch.device
) -> list[Corpus]:
    """The references and each output, with a document for each text. A space is no character."""
    if unit not in ("words", "chars"):
        raise LmadaptError(f"the unit '{unit}' is not one of words, chars.")
    texts, cases = (
        pa.concat_arrays([references, *outputs]),
        {letter_case(references), letter_case(outputs[0])},
    )
    if len(cases) > 1 and None not in cases:
        notice("the references are in another letter case than the output, so case is ignored.")
        texts = pc.utf8_lower(texts)
    tokens, offsets = (
        Tokenizer("chars").split(remove_spaces(texts)) if unit == "chars" else split_words(texts)
    )
    if not offsets[len(references)]:
        raise LmadaptError("the references hold no words, so there is no error rate.")
    whole = Corpus(from_host(to_numpy(tokens.dictionary_encode().indices)), from_host(offsets)).to(
        device
    )
    return [
        whole.between(*span)
        for span in pairwise(accumulate(map(len, [references, *outputs]), initial=0))
    ]


def _compare(first: ErrorRate, second: ErrorRate) -> Comparison:
    """The paired bootstrap (Bisani and Ney 2004), and a paired permutation test.

    Utterances with the same length and change are drawn together, so size costs little.
    """
    changes = second.counts.sum(0) - first.counts.sum(0)
    least, width = int(changes.min()), int(first.lengths.max()) + 1
    kinds, ranks = unique_inverse((changes - least) * width + first.lengths)
    sizes = to_host(torch.bincount(ranks))
    change, length = to_host(kinds // width + least), to_host(kinds % width)
    random, drawn, swapped = np.random.default_rng(0), [], []
    for part in slices(_DRAWS, math.ceil((1 << 22) / len(sizes))):
        count = part.stop - part.start
        sample = random.multinomial(len(changes), sizes / len(changes), count)
        drawn.append(100 * (sample @ change) / (sample @ length).clip(min=1))
        swapped.append(
            (2 * random.binomial(sizes * (change != 0), 0.5, (count, len(sizes))) - sizes) @ change
        )
    low, high = np.quantile(np.concatenate(drawn), [0.025, 0.975]).tolist()
    as_large = int((np.abs(np.concatenate(swapped)) >= abs(sizes @ change)).sum())
    return Comparison(second.wer - first.wer, (low, high), (as_large + 1) / (_DRAWS + 1))
