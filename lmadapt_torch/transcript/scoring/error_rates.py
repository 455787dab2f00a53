"""Word and character error rates, and the paired comparison of two outputs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, check_choice, notice, suppress_notices
from lmadapt_torch.files.strings import (
    buffers_of,
    collapse_spaces,
    lower_case,
    normalise_text,
    remove_spaces,
    split_words,
    string_array,
    to_numpy,
)
from lmadapt_torch.limits import Unit
from lmadapt_torch.tensors import from_host, slices, take, to_host, unique_inverse
from lmadapt_torch.text import Corpus, Tokenizer
from lmadapt_torch.text.diagnosis import UNSEGMENTED
from lmadapt_torch.text.scripts import letter_case
from lmadapt_torch.transcript.formats.nist import has_markup, without_markup
from lmadapt_torch.transcript.pairing import Pairs
from lmadapt_torch.transcript.scoring.alignment import edit_counts
from lmadapt_torch.transcript.scoring.breakdown import TermErrors, WritingErrors
from lmadapt_torch.transcript.scoring.markup import marked_errors

_DRAWS = 10_000
_NOTABLE_SHARE = 0.9  # of the errors, that normalising leaves
_SAMPLE_PAIRS = 1000
_UNSEGMENTED_SHARE = 0.3  # of the distinct words

_RULES = (
    (r"\[[^\[\]]*\]|<[^<>]*>", " "),
    (r"[’ʼ‘`]", "'"),
    (r"(\pN),(\pN)", r"\1\2"),
    (r"[^\pL\pN\pM\p{Sc}%&+'.\x{200C}\x{200D}]+", " "),
    (r"\.+(\PN|$)", r" \1"),  # 3.5 stays whole
    (r"(^|\s)'+|'+(\s|$)", " "),
)


@dataclass(frozen=True, repr=False, eq=False)
class ErrorRate:
    unit: Unit
    counts: Tensor  # [3, utterances] substitutions, deletions and insertions
    lengths: Tensor  # [utterances] of the references
    has_alternatives: bool = False  # then the lengths depend on the output
    terms: TermErrors | None = None  # if they were asked for
    writing: WritingErrors | None = None

    @property
    def wer(self) -> float:
        """The error rate in percent, of words or of characters."""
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
        same = self.unit == baseline.unit and len(self.lengths) == len(baseline.lengths)
        if not (same and (self.has_alternatives or torch.equal(self.lengths, baseline.lengths))):
            raise LmadaptError("a paired test needs the same references and unit for both outputs.")
        return _compare(baseline, self)

    def as_dict(self) -> dict[str, Any]:
        kinds = zip(
            ("substitutions", "deletions", "insertions"),
            to_host(self.counts.sum(1)).tolist(),
            strict=True,
        )
        sizes = {"length": self.length, "utterances": len(self.lengths), "unit": self.unit}
        apart = self.terms.as_dict() if self.terms else {}
        apart |= vars(self.writing) if self.writing else {}
        return {"wer": self.wer, "errors": self.errors, **dict(kinds), **sizes, **apart}

    def __repr__(self) -> str:
        whole = (
            "{wer:.2f}% ({errors:,} errors in {length:,} {unit}: {substitutions:,} substituted, "
            "{deletions:,} deleted, {insertions:,} inserted)"
        ).format_map(self.as_dict())
        return "\n  ".join([whole, *(str(part) for part in (self.terms, self.writing) if part)])


@dataclass(frozen=True)
class Comparison:
    """A paired test of a second output against a first, over utterances.

    Metrics are in points of error rate.
    """

    difference: float  # below 0 if the second is better
    interval: tuple[float, float]  # 95%, by the bootstrap; unbounded for a single utterance
    p_value: float  # two-sided, by swapping the outputs of random utterances

    def __str__(self) -> str:
        low, high = self.interval
        if math.isinf(low):
            return f"{self.difference:+.2f} (a single recording or utterance allows no test)"
        return f"{self.difference:+.2f} (95%: {low:+.2f} to {high:+.2f}; p = {self.p_value:.2g})"


def error_rate(
    references: pa.Array, output: pa.Array, unit: Unit, device: torch.device
) -> ErrorRate:
    reference, hypothesis = in_units(references, [output], unit, device)
    return ErrorRate(unit, edit_counts(reference, hypothesis), reference.offsets.diff())


def transcript_errors(pairs: Pairs, unit: Unit, normalise: bool, device: torch.device) -> ErrorRate:
    """Counts errors, with sclite's markup.

    It gives a notice if case or punctuation is behind many.
    """
    rate = _of_pairs(pairs, unit, normalise, device)
    both = pa.concat_arrays([pairs.references, pairs.outputs])
    words = split_words(both)[0].unique()
    n_phrases = pc.match_substring_regex(words, UNSEGMENTED).true_count
    if unit == "words" and n_phrases > _UNSEGMENTED_SHARE * len(words):
        notice(
            "this text is not split into words, so whole phrases count as one. Give --unit chars."
        )
    if normalise or not rate.errors:
        return rate
    merges = len(split_words(normalise_transcripts(words))[0].unique()) < len(words)
    plain = _normalised_rate(pairs, unit, device) if merges else None
    if plain is not None and plain.errors <= _NOTABLE_SHARE * rate.errors:
        notice(
            "many errors are of letter case or punctuation. With --normalise, the rate is "
            f"{plain.wer:.2f}%."
        )
    return rate


def plain_error_rates(
    references: pa.Array,
    outputs: Mapping[str, Iterable[str | None]],
    unit: Unit,
    device: torch.device,
) -> dict[str, ErrorRate]:
    """The error rate of each of some outputs, without letter case and punctuation."""
    return {
        name: transcript_errors(Pairs(references, string_array(texts), False), unit, True, device)
        for name, texts in outputs.items()
    }


def _normalised_rate(pairs: Pairs, unit: Unit, device: torch.device) -> ErrorRate | None:
    """The error rate after normalising.

    None if nothing is left of the references, or if a sample shows that it gains little.
    """
    with suppress_notices(), suppress(LmadaptError):
        if (step := len(pairs.references) // _SAMPLE_PAIRS) > 1:
            sample = pairs._replace(
                references=pairs.references[::step], outputs=pairs.outputs[::step]
            )
            raw, plain = (_of_pairs(sample, unit, flag, device).errors for flag in (False, True))
            if plain > (1 + _NOTABLE_SHARE) / 2 * raw:
                return None
        return _of_pairs(pairs, unit, True, device)
    return None


def _of_pairs(pairs: Pairs, unit: Unit, normalise: bool, device: torch.device) -> ErrorRate:
    references, outputs, optional_words = pairs
    marked = has_markup(references).any() and (
        optional_words or pc.match_substring(references, " / ").true_count
    )
    if not marked:
        if normalise:
            references = normalise_transcripts(references)
            outputs = normalise_transcripts(outputs)
        return error_rate(references, outputs, unit, device)
    ignores_case = not normalise and cases_differ(references, outputs)

    def to_units(texts: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
        if normalise:
            texts = normalise_transcripts(texts)
        return split_units(lower_case(texts) if ignores_case else texts, unit)

    outputs = without_markup(outputs) if optional_words else outputs
    counts, lengths = marked_errors(references, outputs, to_units, optional_words, device)
    return ErrorRate(unit, counts, lengths, has_alternatives=True)


def in_units(
    references: pa.Array, outputs: Sequence[pa.Array], unit: Unit, device: torch.device
) -> list[Corpus]:
    """The references and each output, with a document for each text."""
    texts = normalise_text(pa.concat_arrays([references, *outputs]))
    tokens, offsets = split_units(
        lower_case(texts) if cases_differ(references, outputs[0]) else texts, unit
    )
    if not offsets[len(references)]:
        raise LmadaptError("the references hold no words, so there is no error rate.")
    codes = from_host(to_numpy(tokens.dictionary_encode().indices))
    whole = Corpus(codes, from_host(offsets)).to(device)
    bounds = accumulate(map(len, [references, *outputs]), initial=0)
    return [whole.between(*span) for span in pairwise(bounds)]


def split_units(texts: pa.Array, unit: Unit) -> tuple[pa.Array, NDArray[np.int64]]:
    """Tokens and offsets. A space is no character, and <s> and </s> are no words."""
    check_choice(unit, Unit, "the unit")
    if b"s>" in buffers_of(texts)[0].tobytes():
        texts = pc.replace_substring_regex(texts, "</?s>", " ")
    return Tokenizer("chars").split(remove_spaces(texts)) if unit == "chars" else split_words(texts)


def cases_differ(references: pa.Array, output: pa.Array) -> bool:
    cases = {letter_case(references), letter_case(output)}
    if differ := len(cases) > 1 and None not in cases:
        notice("the references are in another letter case than the output, so case is ignored.")
    return differ


def _compare(first: ErrorRate, second: ErrorRate) -> Comparison:
    """The paired bootstrap (Bisani and Ney 2004), and a paired permutation test.

    Utterances with the same length and change are drawn together, so size costs little.
    """
    if len(first.lengths) == 1:
        return Comparison(second.wer - first.wer, (-math.inf, math.inf), 1.0)
    changes = second.counts.sum(0) - first.counts.sum(0)
    least = int(changes.min())
    width = int(first.lengths.max()) + 1
    kinds, ranks = unique_inverse((changes - least) * width + first.lengths)
    sizes = to_host(torch.bincount(ranks))
    change = to_host(kinds // width + least)
    length = to_host(kinds % width)
    random = np.random.default_rng(0)
    drawn = []
    swapped = []
    for part in slices(_DRAWS, math.ceil((1 << 22) / len(sizes))):
        count = part.stop - part.start
        sample = random.multinomial(len(changes), sizes / len(changes), count)
        drawn.append(100 * (sample @ change) / (sample @ length).clip(min=1))
        n_unswapped = random.binomial(sizes * (change != 0), 0.5, (count, len(sizes)))
        swapped.append((2 * n_unswapped - sizes) @ change)  # a swap turns a change's sign
    low, high = np.quantile(np.concatenate(drawn), [0.025, 0.975]).tolist()
    as_large = int((np.abs(np.concatenate(swapped)) >= abs(sizes @ change)).sum())
    return Comparison(second.wer - first.wer, (low, high), (as_large + 1) / (_DRAWS + 1))


def normalise_transcripts(texts: pa.Array) -> pa.Array:
    """Hyphens part words, and an apostrophe within a word stays. Numbers are not spelled out."""
    texts = lower_case(texts)
    for pattern, replacement in _RULES:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return collapse_spaces(texts)


class NamedRates:
    """A subclass has the field `error_rates`, which is empty without references."""

    error_rates: dict[str, ErrorRate]

    _FINAL: ClassVar[str]  # the name of the final text's error rate

    @property
    def wer(self) -> float | None:
        return self._percent(self._FINAL)

    @property
    def first_pass_wer(self) -> float | None:
        return self._percent("first_pass")

    @property
    def against_first_pass(self) -> Comparison | None:
        return self._against(self._FINAL, "first_pass")

    def _percent(self, name: str) -> float | None:
        return self.error_rates[name].wer if name in self.error_rates else None

    def _against(self, name: str, baseline: str) -> Comparison | None:
        rates = self.error_rates
        return rates[name].against(rates[baseline]) if baseline in rates else None

    def _table(self, above: Mapping[str, object], below: Mapping[str, object]) -> str:
        """A line for each error rate, between other rows. A row whose value is None is left out."""
        rates = {name.replace("_", " "): rate for name, rate in self.error_rates.items()}
        rows = {**above, **rates, **below}
        return "\n".join(f"{name:20}{value}" for name, value in rows.items() if value is not None)
