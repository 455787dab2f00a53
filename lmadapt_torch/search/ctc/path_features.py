"""The features of whole paths, for tuning."""

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.search.ctc.trellis import Alignment
from lmadapt_torch.search.scorer.features import HOTWORD_FEATURES, Words
from lmadapt_torch.search.scorer.scorer import Scorer, ScorerState, concat_rows, select_rows
from lmadapt_torch.tensors import (
    batch_size,
    lengths_to_offsets,
    slices,
    sort_keys,
    take,
    to_host,
    where_true,
)

_BATCH_WORDS = 1 << 16


def path_features(
    scorer: Scorer, alignment: Alignment, texts: pa.Array, documents: Tensor
) -> dict[str, NDArray[np.float32]]:
    """Each feature's sum [paths], by taking the scorer along each path again."""
    new = select_rows(alignment, where_true(alignment.is_new))
    lengths = torch.bincount(new.paths, minlength=len(documents))
    falling, order = sort_keys(-lengths)
    starts = take(lengths_to_offsets(lengths), order)
    state = scorer.initial(take(documents, order))
    finished: list[Words] = []
    sizes = np.searchsorted(to_host(falling), -np.arange(-int(falling[0])), "left").tolist()
    for position, size in enumerate(sizes):
        going = ScorerState(*(column[:size] for column in state))  # views, which `step` changes
        finished += scorer.step(going, take(new.labels, starts[:size] + position))[1]
    finished += scorer.last_step(state)[1]
    sums = {name: torch.zeros_like(documents).float() for name in HOTWORD_FEATURES}
    sums |= scorer.hotword_features(texts, documents)
    if not finished:  # the weights are those of hotwords alone
        return {name: to_host(values) for name, values in sums.items()}
    words = concat_rows(finished)
    for part in slices(len(words.rows), batch_size(documents.device, _BATCH_WORDS)):
        batch = Words(*(column[part] for column in words))
        for name, values in scorer.features(batch).items():
            total = sums.setdefault(name, values.new_zeros(len(documents)))
            total.scatter_add_(0, take(order, batch.rows), values)
    return {name: to_host(values) for name, values in sums.items()}
