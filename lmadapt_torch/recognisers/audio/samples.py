"""Samples of any rate and number of channels, brought to 16 kHz mono."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, import_extra
from lmadapt_torch.tensors import slices, to_host

Audio = NDArray[np.float32]

RATE = 16_000  # of Whisper, of Silero VAD and of nearly all CTC models
BLOCK_SECONDS = 10
_OPPOSITE_PHASE = -0.5  # a correlation between channels; two microphones seldom go below it


class AudioBlock(NamedTuple):
    samples: Audio  # [frames, channels]
    rate: float


def as_channels(values: Any, rate: float) -> NDArray[Any]:
    """A user's array or tensor as [frames, channels], whichever axis the channels were on."""
    samples = to_host(values) if isinstance(values, Tensor) else np.asarray(values)
    if samples.ndim not in (1, 2) or samples.dtype.kind not in "fi" or not rate > 0:
        raise LmadaptError(
            "samples must be numbers, [frames] or [frames, channels], with a rate above 0."
        )
    if samples.ndim == 1:
        return samples[:, None]
    return samples.T if 0 < len(samples) < samples.shape[1] else samples


def array_blocks(samples: NDArray[Any], rate: float) -> Iterator[AudioBlock]:
    """Cuts samples [frames, channels] into blocks, and scales integers to the range of floats."""
    scale = 1 if samples.dtype.kind == "f" else -np.iinfo(samples.dtype).min
    for part in slices(len(samples) if samples.size else 0, int(BLOCK_SECONDS * rate)):
        yield AudioBlock((samples[part] / scale).astype(np.float32), rate)


def mono_blocks(blocks: Iterable[AudioBlock], name: object) -> Iterator[Audio]:
    """Mixes and resamples. The rate may change on the way, as where two files were joined."""
    soxr = import_extra("soxr", "audio", "transcribing")
    for rate, run in groupby(blocks, lambda block: block.rate):
        resampler = soxr.ResampleStream(rate, RATE, 1)
        for block in run:
            if not np.isfinite(block.samples).all():
                raise LmadaptError(f"{name} has samples that are not numbers.")
            yield resampler.resample_chunk(_mixed(block.samples))
        yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def _mixed(samples: Audio) -> Audio:
    """The mean of the channels, after inverting any that would cancel the loudest."""
    centred = samples - samples.mean(0)
    products = centred.T @ centred  # [channels, channels]
    norms = np.sqrt(products.diagonal())
    loudest = norms.argmax()
    signs = np.where(products[loudest] < _OPPOSITE_PHASE * norms * norms[loudest], -1, 1)
    # The first channel keeps its sign, so that the mix does not flip between blocks.
    mixed: Audio = samples @ (signs * signs[0] / len(signs)).astype(np.float32)
    return mixed
