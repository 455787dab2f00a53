"""Finding sound that FFmpeg would pass over: in joined files, or after a stale header."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple

_BEGINNING_OF_STREAM = 2  # a flag of an Ogg page
_OGG_HEADER = 27  # bytes


class Part(NamedTuple):
    """The bytes of one whole file."""

    start: int
    stop: int
    # A WAV recorder that crashed has written more samples than its header says.
    has_stale_length: bool = False


def parts_of(path: Path) -> list[Part]:
    """The Ogg, WAV or MP4 files that lie end to end in this one. Any other kind is one part."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(12)
        if head.startswith(b"RIFF") and head.endswith(b"WAVE"):
            return list(_wav_parts(file, size))
        starts = [0]
        if head.startswith(b"OggS"):
            starts += _later_ogg_links(file)
        elif head[4:8] == b"ftyp":
            starts += _later_mp4_files(file, size)
    return [Part(*bounds) for bounds in pairwise([*starts, size])]


def _later_ogg_links(file: IO[bytes]) -> Iterator[int]:
    """A link of a chain opens with the first page of each of its streams."""
    position = file.seek(0)
    was_first = True
    while len(header := file.read(_OGG_HEADER)) == _OGG_HEADER and header.startswith(b"OggS"):
        is_first = bool(header[5] & _BEGINNING_OF_STREAM)
        if is_first and not was_first:
            yield position
        was_first = is_first
        position = file.seek(sum(file.read(header[26])), 1)


def _later_mp4_files(file: IO[bytes], size: int) -> Iterator[int]:
    position = 0
    while position < size:
        file.seek(position)
        header = file.read(16)
        if position and header[4:8] == b"ftyp":
            yield position
        length = int.from_bytes(header[:4], "big")
        length = int.from_bytes(header[8:], "big") if length == 1 else length
        position = position + length if length >= 8 else size


def _wav_parts(file: IO[bytes], size: int) -> Iterator[Part]:
    start = 0
    position = 12
    is_after_samples = False
    while position + 8 < size:
        file.seek(position)
        header = file.read(12)
        length = int.from_bytes(header[4:8], "little")
        if header.startswith(b"RIFF") and header.endswith(b"WAVE"):
            yield Part(start, position)
            start = position
            length = 4
        elif is_after_samples and not _is_chunk(header[:4], length, size - position):
            yield Part(start, size, has_stale_length=True)
            return
        is_after_samples = header.startswith(b"data")
        position += 8 + length + length % 2
    yield Part(start, size)


def _is_chunk(name: bytes, length: int, room: int) -> bool:
    is_id3 = name.startswith((b"ID3", b"TAG"))  # some taggers append these without a chunk
    return is_id3 or (all(32 <= byte < 127 for byte in name) and length <= room)
