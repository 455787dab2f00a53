"""From the alignments of CTC paths to their texts, their words' times, and their features."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.files.strings import buffers_of, collapse_spaces, from_buffers, string_array
from lmadapt_torch.search.ctc.trellis import Alignment
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.search.scorer.features import HOTWORD_FEATURES, FinishedWords
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.tensors import (
    batch_size,
    concat_rows,
    lengths_to_offsets,
    select_rows,
    slices,
    sort_keys,
    take,
    to_host,
    where_true,
)

_BATCH_WORDS = 1 << 16


class WordTimes(NamedTuple):
    """Where words lie in the frames. Each field is [words]."""

    first_frames: NDArray[np.int64]
    last_frames: NDArray[np.int64]
    log_probs: NDArray[np.float64]  # the sum over the frames of its labels


def spell_out(alignment: Alignment, n_paths: int, labels: Labels) -> pa.Array:
    """The text of each path. The alignment is sorted by path."""
    data, owners = spelled_bytes(alignment, labels)
    paths = to_host(alignment.paths)[owners]
    texts = from_buffers(data, np.searchsorted(paths, np.arange(n_paths + 1)))
    try:
        texts.validate(full=True)
    except pa.ArrowInvalid:  # labels that are bytes can stop inside a character
        texts = string_array(
            each.decode(errors="replace") for each in texts.view(pa.large_binary()).to_pylist()
        )
    return collapse_spaces(texts)


def word_times(alignment: Alignment, labels: Labels) -> WordTimes:
    """The times of the words of `spell_out`, end to end."""
    data, owners = spelled_bytes(alignment, labels)
    paths = to_host(alignment.paths)[owners]
    is_letter = data != ord(" ")
    goes_on = np.append(False, is_letter[:-1] & is_letter[1:] & (paths[:-1] == paths[1:]))[
        : len(data)
    ]
    firsts = owners[is_letter & ~goes_on]
    lasts = owners[is_letter & ~np.roll(goes_on, -1)]
    starts = np.append(np.flatnonzero(to_host(alignment.is_new)), len(alignment.paths))
    ends = starts[np.searchsorted(starts, lasts, "right")]  # past the repeats of the last label
    sums = np.append(0, to_host(alignment.log_probs).cumsum(dtype=np.float64))
    frames = to_host(alignment.frames)
    return WordTimes(frames[firsts], frames[ends - 1], sums[ends] - sums[firsts])


def spelled_bytes(
    alignment: Alignment, labels: Labels
) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The bytes of all new labels, and the aligned frame that each came from."""
    new = np.flatnonzero(to_host(alignment.is_new))
    spelled = pa.array(labels.spellings, pa.large_binary()).take(to_host(alignment.labels)[new])
    data, offsets = buffers_of(spelled)
    return data, new.repeat(np.diff(offsets))


def path_features(
    scorer: Scorer, alignment: Alignment, texts: pa.Array, documents: Tensor
) -> dict[str, NDArray[np.float32]]:
    """Each feature's sum [paths], by taking the scorer along each path again."""
    new = select_rows(alignment, where_true(alignment.is_new))
    lengths = torch.bincount(new.paths, minlength=len(documents))
    falling, order = sort_keys(-lengths)
    starts = take(lengths_to_offsets(lengths), order)
    state = scorer.initial(take(documents, order))
    finished: list[FinishedWords] = []
    sizes = np.searchsorted(to_host(falling), -np.arange(-int(falling[0])), "left").tolist()
    for position, size in enumerate(sizes):
        scorer.recorded_step(state[:size], take(new.labels, starts[:size] + position), finished)
    scorer.last_step(state, finished)
    sums = {name: torch.zeros_like(documents).float() for name in HOTWORD_FEATURES}
    sums |= scorer.hotword_features(texts, documents)
    if not finished:  # the weights are those of hotwords alone
        return {name: to_host(values) for name, values in sums.items()}
    words = concat_rows(finished)
    for part in slices(len(words.rows), batch_size(documents.device, _BATCH_WORDS)):
        batch = FinishedWords(*(column[part] for column in words))
        for name, values in scorer.features(batch).items():
            total = sums.setdefault(name, values.new_zeros(len(documents)))
            total.scatter_add_(0, take(order, batch.rows), values)
    return {name: to_host(values) for name, values in sums.items()}
