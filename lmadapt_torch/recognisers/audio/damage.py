"""Damage that FFmpeg passes over in silence: files that are cut short, or that were joined."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple

_MISSING_SECONDS = 0.5  # less may be an encoder's padding
_LONGEST_OGG_PAGE = 65_307
_END_OF_STREAM = 4  # a flag of an Ogg page
_UNKNOWN_SIZE = 0x7FFF_0000  # writers to a pipe put a size above this in a WAV header
# In these, FFmpeg estimates the length from the bit rate or the time stamps.
_UNDECLARED_LENGTH = ("aac", "ac3", "eac3", "amr", "mpeg", "mpegts")
# Of MPEG audio layer III: kbit/s by index, for MPEG-1 and for the later versions.
_BIT_RATES = (
    (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
)
_MP3_HEADER = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]..", re.DOTALL)
# The count of frames in a Xing tag whose flags announce one, or in a VBRI tag.
_MP3_LENGTH = re.compile(rb"(?s)(?:(?:Xing|Info)...[\x01\x03\x07\x0b\x0f]|VBRI.{10})(.{4})")
_MP3_TAIL = 8192  # bytes: several frames

_BEGINNING_OF_STREAM = 2  # a flag of an Ogg page
_OGG_HEADER = 27  # bytes


class _Mp3Frame(NamedTuple):
    size: int  # bytes
    seconds: float


def is_cut_short(path: Path, format: str, declared: float, decoded: float) -> bool:
    """`format` is FFmpeg's name for it. The lengths are in seconds."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if format in ("wav", "aiff"):
            return _chunk_overruns(file, size)
        if format == "ogg":
            return _lacks_last_page(_tail(file, size, _LONGEST_OGG_PAGE))
        if format == "mp3":
            is_short = decoded < _tagged_seconds(file) - _MISSING_SECONDS
            return is_short or _ends_inside_frame(_tail(file, size, _MP3_TAIL))
    return format not in _UNDECLARED_LENGTH and decoded < declared - _MISSING_SECONDS


def _tail(file: IO[bytes], size: int, length: int) -> bytes:
    file.seek(max(0, size - length))
    return file.read()


def _chunk_overruns(file: IO[bytes], size: int) -> bool:
    """Whether the chunk of samples in a WAV or AIFF file claims more bytes than there are."""
    is_little_endian = file.read(12).startswith((b"RIFF", b"RF64"))
    while len(header := file.read(8)) == 8:
        length = int.from_bytes(header[4:], "little" if is_little_endian else "big")
        if header[:4] in (b"data", b"SSND"):
            return size - file.tell() + 1 < length < _UNKNOWN_SIZE
        file.seek(length + length % 2, 1)
    return False


def _lacks_last_page(tail: bytes) -> bool:
    page = tail[max(0, tail.rfind(b"OggS\0")) :]
    if len(page) < 27:
        return True
    header = 27 + page[26]
    return not page[5] & _END_OF_STREAM or len(page) < header + sum(page[27:header])


def _tagged_seconds(file: IO[bytes]) -> float:
    """The length that a tag in an MP3 file's first frame gives; 0 without one."""
    head = file.read(10)
    id3_size = sum(byte << 7 * (3 - place) for place, byte in enumerate(head[6:]))
    file.seek(10 + id3_size if head.startswith(b"ID3") else 0)
    start = file.read(64)
    tag = _MP3_LENGTH.search(start)
    return int.from_bytes(tag[1], "big") * _mp3_frame(start, 0).seconds if tag else 0


def _ends_inside_frame(tail: bytes) -> bool:
    """Follows the first chain of three or more MP3 frames to its end."""
    for found in _MP3_HEADER.finditer(tail):
        position = found.start()
        n_frames = 0
        while length := _mp3_frame(tail, position).size:
            position += length
            n_frames += 1
        if n_frames >= 3:
            return position > len(tail)
    return False


def _mp3_frame(data: bytes, position: int) -> _Mp3Frame:
    """Zeros if no frame begins there."""
    if (header := _MP3_HEADER.match(data, position)) is None:
        return _Mp3Frame(0, 0)
    _, version_byte, rate_byte, _ = header[0]
    divisor = {3: 1, 2: 2, 0: 4}[version_byte >> 3 & 3]  # MPEG-1, -2 and -2.5
    rate = (44_100, 48_000, 32_000, 0)[rate_byte >> 2 & 3] // divisor
    bit_rate = 1000 * _BIT_RATES[divisor > 1][rate_byte >> 4]
    if not (rate and bit_rate):
        return _Mp3Frame(0, 0)
    n_samples = 1152 if divisor == 1 else 576
    padding = rate_byte >> 1 & 1
    return _Mp3Frame(n_samples // 8 * bit_rate // rate + padding, n_samples / rate)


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
