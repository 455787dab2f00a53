"""Which words a second pass changed, and which are wrong."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray

from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.files.strings import lower_case, normalise_text, to_numpy
from lmadapt_torch.limits import Unit
from lmadapt_torch.tensors import from_host, take, to_host, where_true
from lmadapt_torch.text import Corpus
from lmadapt_torch.transcript.scoring.alignment import align
from lmadapt_torch.transcript.scoring.error_rates import cases_differ, split_units


class MarkedText(NamedTuple):
    """The words or characters of some utterances."""

    tokens: pa.Array
    offsets: NDArray[np.int64]  # [utterances + 1]
    changed: NDArray[np.bool_]  # [tokens] not in the other pass's text
    wrong: NDArray[np.bool_]  # [tokens] not in the reference; or of that, not in the second pass


def differences(
    first: pa.Array, second: pa.Array, references: pa.Array | None, unit: Unit, device: torch.device
) -> list[MarkedText]:
    """Where both passes and any references differ, by the alignments that count errors."""
    sides = [first, second, *([] if references is None else [references])]
    tokens, offsets = split_units(normalise_text(pa.concat_arrays(sides)), unit)
    with suppress_notices():  # counting the errors has said so
        folds = references is not None and cases_differ(references, second)
    codes = to_numpy((lower_case(tokens) if folds else tokens).dictionary_encode().indices)
    whole = Corpus(from_host(codes), from_host(offsets)).to(device)
    size = len(first)
    texts = [whole.between(n * size, (n + 1) * size) for n in range(len(sides))]
    changed = list(_unmatched(texts[0], texts[1]))
    wrong = [np.zeros_like(mask) for mask in changed]
    if references is not None:
        missed, wrong[1] = _unmatched(texts[2], texts[1])
        wrong[0] = _unmatched(texts[2], texts[0])[1]
        changed = [*changed, np.zeros_like(missed)]
        wrong = [*wrong, missed]
    return [
        MarkedText(
            tokens.slice(offsets[n * size], len(text)), to_host(text.offsets), changed[n], wrong[n]
        )
        for n, text in enumerate(texts)
    ]


def _unmatched(left: Corpus, right: Corpus) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each side, true [tokens] unless it is paired with an equal token."""
    steps, is_paired = align(left, right)
    rights = where_true(is_paired)
    lefts = take(take(left.offsets, right.documents) + steps, rights)
    equal = where_true(take(left.words, lefts) == take(right.words, rights))
    masks = [
        to_host(
            torch.ones_like(text.words, dtype=torch.bool).index_fill_(0, take(places, equal), False)
        )
        for text, places in ((left, lefts), (right, rights))
    ]
    return masks[0], masks[1]
