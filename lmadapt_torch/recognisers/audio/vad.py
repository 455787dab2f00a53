"""Voice activity detection with Silero VAD, over a stream of samples."""

from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError, import_extra
from lmadapt_torch.recognisers.audio.samples import RATE, Audio

FRAME = 512  # samples; the model's sizes are fixed
FRAME_RATE = RATE / FRAME
_CONTEXT = 64  # samples before each frame
_STATE = (1, 1, 128)
# The model misses a faint voice, above all after a loud one. So each frame is amplified, until the
# peak of the frames around it reaches this.
_PEAK = 0.3
_MAX_GAIN = 100
_GAIN_REACH = 16  # frames on each side


class Frames(NamedTuple):
    """Frames of 32 ms, in the order of time. Some may have been left out between them."""

    samples: Audio  # [frames, FRAME]
    numbers: NDArray[np.int64]  # [frames] from the start of the recording
    speech: NDArray[np.float32]  # [frames] the probability of speech; 1 without VAD

    def at(self, rows: slice | NDArray[Any]) -> "Frames":
        return Frames(self.samples[rows], self.numbers[rows], self.speech[rows])

    def followed_by(self, later: "Frames") -> "Frames":
        return Frames(
            np.concatenate([self.samples, later.samples]),
            np.concatenate([self.numbers, later.numbers]),
            np.concatenate([self.speech, later.speech]),
        )


NO_FRAMES = Frames(np.zeros((0, FRAME), np.float32), np.zeros(0, np.int64), np.zeros(0, np.float32))


def frames_of(blocks: Iterable[Audio]) -> Iterator[Frames]:
    """Cuts the samples into frames, all taken for speech. Zeros fill up the last."""
    rest = np.zeros(0, np.float32)
    first = 0
    for block in blocks:
        samples = np.concatenate([rest, block])
        count = len(samples) // FRAME
        rest = samples[count * FRAME :]
        if count:
            yield _numbered(samples[: count * FRAME], first)
        first += count
    if len(rest):
        yield _numbered(np.pad(rest, (0, FRAME - len(rest))), first)


def with_speech_probabilities(stream: Iterable[Frames]) -> Iterator[Frames]:
    """The LSTM's state goes from block to block here, so that threads can share the model."""
    hidden = cell = np.zeros(_STATE, np.float32)
    tail = np.zeros((1, _CONTEXT), np.float32)
    for frames in stream:
        contexts = np.concatenate([tail, frames.samples[:-1, -_CONTEXT:]])
        tail = frames.samples[-1:, -_CONTEXT:]
        inputs = np.concatenate([contexts, frames.samples], 1)
        inputs *= _gains(frames.samples)[:, None]
        speech, hidden, cell = _session().run(None, {"input": inputs, "h": hidden, "c": cell})
        yield frames._replace(speech=speech.reshape(-1))


def check_vad() -> None:
    """Raises if the model is not installed."""
    _session()


def _gains(samples: Audio) -> NDArray[np.float32]:
    """The gains [frames], for samples [frames, FRAME]."""
    peaks = np.pad(np.abs(samples).max(1), _GAIN_REACH, "reflect")
    nearby = np.lib.stride_tricks.sliding_window_view(peaks, 2 * _GAIN_REACH + 1).max(1)
    gains: NDArray[np.float32] = _PEAK / nearby.clip(_PEAK / _MAX_GAIN, _PEAK)
    return gains


def _numbered(samples: Audio, first: int) -> Frames:
    count = len(samples) // FRAME
    return Frames(samples.reshape(count, FRAME), first + np.arange(count), np.ones(count, "f"))


@cache
def _session() -> Any:
    """The package's own loader is not used: importing it sets torch to one thread."""
    runtime = import_extra("onnxruntime", "audio", "transcribing")
    package = find_spec("silero_vad")
    folder = Path(package.origin).parent if package and package.origin else None
    if folder is None or not (model := folder / "data/silero_vad_16k_sequence.onnx").is_file():
        raise LmadaptError(
            "finding speech needs silero-vad 6.3 or later, from the 'audio' extra. In lmadapt's "
            "folder, run: pip install '.[audio]'"
        )
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    return runtime.InferenceSession(str(model), options, ["CPUExecutionProvider"])
