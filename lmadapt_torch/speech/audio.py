"""Recordings, read a block at a time and cut at their pauses."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, import_extra, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.paths import AUDIO_SUFFIXES, files_in, is_folder
from lmadapt_torch.progress import progress_bar
from lmadapt_torch.tensors import slices, to_host
from lmadapt_torch.text.formats.utterances import file_id

Audio = NDArray[np.float32]
# Files or folders; or by id, a file or a pair of samples [frames] or [frames, channels] and their
# rate.
AudioSource = FilePath | Sequence[FilePath] | Mapping[str, FilePath | tuple[Any, int]]
Recording = Path | tuple[Any, int]
_BLOCK_SECONDS, _HOP_SECONDS, _PAUSE_SECONDS = 10, 0.02, 0.3
_SILENCE = 3e-4  # the loudest sample, of 1


class Piece(NamedTuple):
    recording: int
    start: float  # seconds
    samples: Audio


def list_recordings(source: AudioSource) -> dict[str, Recording]:
    """By id. A file's id is its stem."""
    if isinstance(source, Mapping):
        found = {
            str(key): value if isinstance(value, tuple) else Path(value)
            for key, value in source.items()
        }
    else:
        given = [source] if isinstance(source, str | os.PathLike) else list(source)
        if not all(isinstance(each, str | os.PathLike) for each in given):
            raise LmadaptError(
                "audio is paths; or by id, paths or pairs of samples and their rate."
            )
        found = {}
        for path in (path for each in given for path in _audio_files(Path(each))):
            if found.setdefault(name := file_id(path), path) != path:
                raise LmadaptError(
                    f"{found[name]} and {path} would both have the id '{name}'. Rename one."
                )
    if not found:
        raise LmadaptError(f"there is no audio here, in {', '.join(AUDIO_SUFFIXES)}.")
    return found


def _audio_files(path: Path) -> list[Path]:
    if not is_folder(path):
        return [path]
    return [each for each in files_in(path) if each.suffix.lower() in AUDIO_SUFFIXES]


@dataclass
class AudioReader:
    """It goes on past a recording that it cannot read, and keeps the message."""

    recordings: dict[str, Recording]
    rate: int
    longest: float  # seconds in a piece
    failed: dict[str, str] = field(default_factory=dict)  # by id

    def pieces(self) -> Iterator[Piece]:
        """Without those that are silent."""
        total = sum(map(_seconds, self.recordings.values()))
        with progress_bar("listening (seconds)", math.ceil(total)) as bar:
            for number, (name, recording) in enumerate(self.recordings.items()):
                label, n_heard = recording if isinstance(recording, Path) else f"'{name}'", 0
                try:
                    for first, samples in cut_at_pauses(
                        _blocks(recording, self.rate, label), self.rate, self.longest
                    ):
                        if np.abs(samples).max() >= _SILENCE:
                            n_heard += 1
                            yield Piece(number, first / self.rate, samples)
                        bar.update((first + len(samples)) // self.rate - first // self.rate)
                except LmadaptError as error:
                    if len(self.failed) + 1 == len(self.recordings):
                        raise
                    self.failed[name] = str(error)
                    notice(f"{error} It is left out.")
                else:
                    if not n_heard:
                        notice(f"{label} is silent or empty, so it has no words.")


def cut_at_pauses(
    blocks: Iterable[Audio], rate: int, longest: float
) -> Iterator[tuple[int, Audio]]:
    """Each piece's first sample, and its samples.

    A cut is at the quietest moment that it can be.
    """
    held, first, limit = np.zeros(0, np.float32), 0, int(longest * rate)
    hop, width = int(_HOP_SECONDS * rate), round(_PAUSE_SECONDS / _HOP_SECONDS)
    for block in blocks:
        held = np.concatenate([held, block])
        while len(held) > limit:
            start, stop = limit // 4 // hop, (limit - rate // 2) // hop  # no piece is a mere scrap
            power = np.square(held[start * hop : stop * hop]).reshape(-1, hop).mean(1)
            cut = (
                start + width // 2 + int(np.convolve(power, np.ones(width), "valid").argmin())
            ) * hop
            yield first, held[:cut]
            held, first = held[cut:], first + cut
    if len(held):
        yield first, held


def _blocks(recording: Recording, rate: int, name: object) -> Iterator[Audio]:
    """In mono, at this rate."""
    soxr, resampler = import_extra("soxr", "audio", "transcribing"), None
    for block, given in _decoded(recording) if isinstance(recording, Path) else _given(*recording):
        if not np.isfinite(block).all():
            raise LmadaptError(f"{name} has samples that are not numbers.")
        resampler = resampler or soxr.ResampleStream(given, rate, 1)
        yield resampler.resample_chunk(block.mean(1, dtype=np.float32))
    if resampler:
        yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def _given(values: Any, rate: int) -> Iterator[tuple[Audio, int]]:
    samples = to_host(values) if isinstance(values, Tensor) else np.asarray(values)
    if samples.ndim not in (1, 2) or samples.dtype.kind not in "fi" or not rate > 0:
        raise LmadaptError(
            "samples must be numbers, [frames] or [frames, channels], with a rate above 0."
        )
    scale = 1 if samples.dtype.kind == "f" else -np.iinfo(samples.dtype).min
    samples = (
        samples[:, None]
        if samples.ndim == 1
        else samples.T
        if len(samples) < samples.shape[1]
        else samples
    )
    for part in slices(len(samples), int(_BLOCK_SECONDS * rate)):
        yield (samples[part] / scale).astype(np.float32), rate


def _decoded(path: Path) -> Iterator[tuple[Audio, int]]:
    soundfile = import_extra("soundfile", "audio", "transcribing")
    try:
        with open_input(path, seekable=True) as source, soundfile.SoundFile(source) as file:
            file.seekable = lambda: False  # or it seeks after each block, which makes an MP3 click
            while len(
                block := file.read(_BLOCK_SECONDS * file.samplerate, "float32", always_2d=True)
            ):
                yield block, file.samplerate
    except soundfile.LibsndfileError as error:
        cause = (
            "the file is empty"
            if path.is_file() and not path.stat().st_size
            else error.error_string.rstrip(".")
        )
        raise LmadaptError(
            f"{path} cannot be read as audio ({cause}). WAV, FLAC, MP3, Ogg and Opus can, and "
            f"ffmpeg converts others."
        ) from error


def _seconds(recording: Recording) -> float:
    """0 if it cannot be told."""
    soundfile = import_extra("soundfile", "audio", "transcribing")
    with suppress(soundfile.LibsndfileError, OSError, TypeError, ValueError, ZeroDivisionError):
        if not isinstance(recording, Path):
            return float(max(np.shape(recording[0])) / recording[1])
        if recording.is_file():
            with soundfile.SoundFile(recording) as file:
                return min(float(file.frames / file.samplerate), 1e6)
    return 0
