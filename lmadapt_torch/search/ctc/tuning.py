"""Tuning a search's weights: decode, fit them on all the lists so far, and decode again."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray

from lmadapt_torch.files.lines import is_duplicate
from lmadapt_torch.files.strings import STRING, join
from lmadapt_torch.limits import Unit
from lmadapt_torch.nbest import Hypotheses, minimum_risk
from lmadapt_torch.progress import progress
from lmadapt_torch.search.ctc.passes import Decodes
from lmadapt_torch.tensors import from_host, run_offsets
from lmadapt_torch.transcript.scoring.alignment import edit_counts
from lmadapt_torch.transcript.scoring.error_rates import error_rate, in_units

_ROUNDS = 3
_LIST_SIZE = 24
# An N-best list holds only acoustically likely texts, so a fit on it underestimates this weight.
_MIN_ACOUSTIC_WEIGHT = 0.2


def tune_search(
    decode: Callable[[Mapping[str, float], int], Decodes],
    start: Mapping[str, float],
    references: pa.Array,
    unit: Unit,
    device: torch.device,
) -> dict[str, float]:
    """The weights, of the start and of each round, whose search makes the fewest errors.

    `decode` takes weights and a list size, and gives lists with features.
    """
    weights = dict(start)
    tried = []
    rounds = []
    for number in progress(range(_ROUNDS), "tuning"):
        rounds.append(decode(weights, _LIST_SIZE))
        tried.append((error_rate(references, rounds[-1].best, unit, device).errors, weights))
        if number + 1 < _ROUNDS:
            weights = _fitted(Decodes.concat(rounds), start, references, unit, device)
    return min(tried, key=lambda each: each[0])[1]


def _fitted(
    found: Decodes,
    start: Mapping[str, float],
    references: pa.Array,
    unit: Unit,
    device: torch.device,
) -> dict[str, float]:
    keys = join([pa.array(found.utterances).cast(STRING), found.texts], " ")
    kept = np.flatnonzero(~is_duplicate(keys))
    kept = kept[np.argsort(found.utterances[kept], kind="stable")]
    owners = from_host(found.utterances[kept], device)
    wanted, texts = in_units(references, [found.texts.take(kept)], unit, device)
    lists = Hypotheses(texts, run_offsets(owners), owners[:0], {})
    columns: dict[str, NDArray[Any]] = {
        "am": found.acoustic,
        **{name: found.features[name] for name in start if name in found.features},
    }
    features = {
        name: lists.relative(from_host(values[kept], device)).float()
        for name, values in columns.items()
    }
    errors = edit_counts(wanted.select(owners), texts).sum(0)
    fitted = minimum_risk(lists, errors, lambda _: features, {"am": 1, **start}).weights
    scale = max(fitted.pop("am"), _MIN_ACOUSTIC_WEIGHT)
    return dict(start) | {name: weight / scale for name, weight in fitted.items()}
