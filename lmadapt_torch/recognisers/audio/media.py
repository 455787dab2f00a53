"""Decoding audio and video files with PyAV, a block at a time."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import Any

import numpy as np

from lmadapt_torch.errors import LmadaptError, import_extra, notice, reason
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.progress import clock_time
from lmadapt_torch.recognisers.audio.damage import Part, is_cut_short, parts_of
from lmadapt_torch.recognisers.audio.samples import BLOCK_SECONDS, AudioBlock

# Time stamps that skip ahead by so many seconds mark a dropout, which becomes silence so that
# subtitles keep time with the picture. A greater jump is a reset clock.
_SHORTEST_DROPOUT = 0.2
_LONGEST_DROPOUT = 3600
_MATROSKA_DURATION = re.compile(r"(\d+):(\d+):(\d+\.?\d*)")
_NOTABLE_DAMAGE = 0.25  # seconds; the tags between two joined MP3 files cost less


def media_seconds(path: Path) -> float:
    """Checks that the file has sound that can be decoded. Returns its length, or 0 if unknown."""
    if not can_be_read_twice(path):
        return 0
    seconds = 0.0
    with _plain_file(path) as plain:
        for part in parts_of(plain):
            with _opened(plain, part, path) as (container, stream):
                seconds += _declared_seconds(container, stream)
    return seconds


def media_blocks(path: Path) -> Iterator[AudioBlock]:
    """Decodes the file's main sound track, with a notice if any of it is missing."""
    seconds = 0.0
    with _plain_file(path) as plain:
        for part in parts_of(plain):
            with _opened(plain, part, path) as (container, stream):
                if (n_tracks := len(container.streams.audio)) > 1:
                    number = list(container.streams.audio).index(stream) + 1
                    notice(f"{path} has {n_tracks} sound tracks, and only track {number} is read.")
                tally = _Tally()
                yield from _joined(_frames(container, stream, tally))
                seconds += tally.seconds
                reached = max(tally.seconds, tally.picture_seconds)
                declared = _declared_seconds(container, stream)
                tally.is_cut |= is_cut_short(plain, container.format.name, declared, reached)
                _report(path, tally, seconds)


@dataclass
class _Tally:
    seconds: float = 0  # given out so far
    picture_seconds: float = 0  # the latest time stamp of any video
    has_errors: bool = False
    damaged_seconds: float = 0  # in packets that cannot be decoded
    dropout_seconds: float = 0
    is_cut: bool = False


def _report(path: Path, tally: _Tally, end: float) -> None:
    if tally.has_errors and not end:
        raise LmadaptError(f"{path} cannot be read as audio (none of it can be decoded).")
    if tally.is_cut:
        notice(
            f"{path} is cut short or damaged: its sound ends at {clock_time(end)}. If there "
            "should be more, copy it again."
        )
    elif (lost := max(tally.damaged_seconds, tally.dropout_seconds)) >= _NOTABLE_DAMAGE:
        notice(f"{path} has no sound for {lost:.1f} s in all, where it is damaged or drops out.")


@contextmanager
def _plain_file(path: Path) -> Iterator[Path]:
    """The path itself; or for a pipe or a compressed file, a temporary copy.

    FFmpeg must be able to seek. It could call back into a Python file, but Ctrl-C gets lost there.
    """
    with open_input(path) as source:
        if isinstance(source, BufferedReader) and can_be_read_twice(path):
            yield path
            return
        with tempfile.TemporaryDirectory(prefix="lmadapt-") as folder:
            copy = Path(folder) / "audio"
            with copy.open("wb") as file:
                shutil.copyfileobj(source, file)
            yield copy


@contextmanager
def _opened(path: Path, part: Part, name: Path) -> Iterator[tuple[Any, Any]]:
    """The container and its main sound track."""
    av = import_extra("av", "audio", "transcribing")
    if not path.stat().st_size:
        raise LmadaptError(f"{name} cannot be read as audio (the file is empty).")
    try:
        # A playlist in disguise must not reach the network, and no name may pass for a URL.
        options = {"protocol_whitelist": "file,subfile"}
        url = f"file:{path}"
        if part.stop - part.start < path.stat().st_size:
            url = f"subfile,,start,{part.start},end,{part.stop},,:{url}"
        if part.has_stale_length:
            options["ignore_length"] = "1"
        # Before version 19, which needs Python 3.12, PyAV refuses tags that are not UTF-8.
        lenience = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
        with av.open(url, options=options, **lenience) as container:
            if not container.streams.audio:
                raise LmadaptError(f"{name} has no sound track.")
            stream = container.streams.best("audio") or container.streams.audio[0]
            if stream.codec_context is None:
                raise LmadaptError(f"{name} cannot be read as audio (its codec is unknown).")
            yield container, stream
    except av.FFmpegError as error:
        with path.open("rb") as file:
            is_mp4 = file.read(8)[4:] == b"ftyp"
        cause = "its index is missing, as when a recording or a copy is cut short"
        raise LmadaptError(
            f"{name} cannot be read as audio ({cause if is_mp4 else reason(error).lower()})."
        ) from error


def _declared_seconds(container: Any, stream: Any) -> float:
    if stream.duration is not None:
        return max(0, float(stream.duration * stream.time_base))
    if stamp := _MATROSKA_DURATION.fullmatch(stream.metadata.get("DURATION", "")):
        hours, minutes, seconds = map(float, stamp.groups())
        return 3600 * hours + 60 * minutes + seconds
    return max(0, float(container.duration or 0) / 1e6)


def _frames(container: Any, stream: Any, tally: _Tally) -> Iterator[AudioBlock]:
    """A block for each decoded frame, and silence for each dropout."""
    av = import_extra("av", "audio", "transcribing")
    origin = (container.start_time or 0) / 1e6  # the time stamp at which the output began
    layout = None
    for frame in _decoded(container, stream, tally):
        rate = frame.sample_rate
        n_channels = frame.layout.nb_channels
        if layout != (frame.format.name, frame.layout.name, rate):
            layout = frame.format.name, frame.layout.name, rate
            to_floats = av.AudioResampler(format="flt")
        skipped = 0 if frame.time is None else frame.time - origin - tally.seconds
        if _SHORTEST_DROPOUT < skipped < _LONGEST_DROPOUT:
            for start in np.arange(0, skipped, BLOCK_SECONDS):
                size = round(min(BLOCK_SECONDS, skipped - start) * rate)
                yield AudioBlock(np.zeros((size, n_channels), np.float32), rate)
            tally.dropout_seconds += skipped if tally.seconds else 0
            tally.seconds += skipped
        elif abs(skipped) > _SHORTEST_DROPOUT:
            origin += skipped
        tally.seconds += frame.samples / rate
        for converted in to_floats.resample(frame):
            yield AudioBlock(converted.to_ndarray().reshape(-1, n_channels), rate)


def _decoded(container: Any, stream: Any, tally: _Tally) -> Iterator[Any]:
    """The frames of all packets that can be decoded, as the ffmpeg command would take them."""
    av = import_extra("av", "audio", "transcribing")
    origin = (container.start_time or 0) / 1e6
    try:
        for packet in container.demux(stream, *container.streams.video):
            if packet.stream.index != stream.index:
                stamp = float((packet.pts or packet.dts or 0) * packet.time_base)
                tally.picture_seconds = max(tally.picture_seconds, stamp - origin)
                continue
            try:
                yield from packet.decode()
            except av.FFmpegError:
                tally.has_errors = True
                tally.damaged_seconds += float((packet.duration or 0) * stream.time_base)
    except av.FFmpegError:
        tally.is_cut = True
        tally.has_errors = True


def _joined(blocks: Iterator[AudioBlock]) -> Iterator[AudioBlock]:
    """Joins short blocks of the same rate and channels, up to `BLOCK_SECONDS`."""
    held: list[AudioBlock] = []
    size = 0
    for block in blocks:
        if held and (size >= BLOCK_SECONDS * block.rate or _layout(block) != _layout(held[0])):
            yield AudioBlock(np.concatenate([each.samples for each in held]), held[0].rate)
            held = []
            size = 0
        held.append(block)
        size += len(block.samples)
    if size:
        yield AudioBlock(np.concatenate([each.samples for each in held]), held[0].rate)


def _layout(block: AudioBlock) -> tuple[float, int]:
    return block.rate, block.samples.shape[1]
