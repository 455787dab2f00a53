"""The recordings that a user gives, and their ids."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.compression import read_chunks
from lmadapt_torch.files.known_formats import is_media
from lmadapt_torch.files.paths import can_be_read_twice, file_id, files_in, is_folder
from lmadapt_torch.files.strings import to_nfc
from lmadapt_torch.recognisers.audio.media import media_blocks, media_seconds
from lmadapt_torch.recognisers.audio.samples import Audio, array_blocks, as_channels, mono_blocks
from lmadapt_torch.tensors import read_ahead

# Files or folders; or by id, a file or a pair of samples [frames] or [frames, channels] and their
# rate.
AudioSource = FilePath | Sequence[FilePath] | Mapping[str, FilePath | tuple[Any, int]]

# Notes, transcripts and pictures often lie beside recordings, and are passed over in silence.
_NOT_RECORDINGS = [
    ".txt",
    ".text",
    ".md",
    ".html",
    ".htm",
    ".pdf",
    ".doc",
    ".docx",
    ".ppt",
    ".pptx",
    ".xlsx",
    ".csv",
    ".tsv",
    ".json",
    ".jsonl",
    ".xml",
    ".srt",
    ".vtt",
    ".ctm",
    ".stm",
    ".trn",
    ".lab",
    ".scp",
    ".textgrid",
    ".jpg",
    ".jpeg",
    ".png",
    ".gif",
    ".m3u",
    ".cue",
    ".log",
]
_EXAMPLES = 5  # of the files that a notice names
_BLOCKS_AHEAD = 2
_HASHED_BYTES = 1 << 20  # at a time


@dataclass(frozen=True)
class MediaFile:
    path: Path

    @property
    def name(self) -> str:
        """What to call it in a message."""
        return str(self.path)

    def seconds(self) -> float:
        """Its length, or 0 if that is not known. It raises if the file cannot be read."""
        return media_seconds(self.path)

    @property
    def is_pipe(self) -> bool:
        return not can_be_read_twice(self.path)

    def blocks(self) -> Iterator[Audio]:
        """A thread decodes a file while the caller works on its last blocks."""
        decoded = read_ahead(media_blocks(self.path), 0 if self.is_pipe else _BLOCKS_AHEAD)
        return mono_blocks(decoded, self.name)

    def digest(self) -> str | None:
        """A hash of its content; None for a pipe."""
        if self.is_pipe:
            return None
        digest = xxhash.xxh3_128()
        for chunk in read_chunks(self.path, _HASHED_BYTES):
            digest.update(chunk)
        return digest.hexdigest()


@dataclass(frozen=True)
class GivenSamples:
    """It has the methods of `MediaFile`."""

    name: str
    samples: NDArray[Any]  # [frames, channels]
    rate: int

    is_pipe = False

    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def blocks(self) -> Iterator[Audio]:
        return mono_blocks(array_blocks(self.samples, self.rate), self.name)

    def digest(self) -> str | None:
        return xxhash.xxh3_128_hexdigest(np.ascontiguousarray(self.samples).data, int(self.rate))


Recording = MediaFile | GivenSamples


def list_recordings(source: AudioSource) -> dict[str, Recording]:
    """The recordings by id.

    A file's id is its stem. If two stems are the same, the ids are paths from the files' common
    folder, and keep their extensions where nothing else tells them apart.
    """
    if isinstance(source, Mapping):
        found = {to_nfc(str(key)): _recording(key, value) for key, value in source.items()}
    else:
        given = [source] if isinstance(source, str | os.PathLike) else list(source)
        if not all(isinstance(each, str | os.PathLike) for each in given):
            raise LmadaptError(
                "audio is paths; or by id, paths or pairs of samples and their rate."
            )
        listed = (path for each in given for path in _media_files(Path(each)))
        paths = {Path(os.path.abspath(path)): path for path in listed}  # noqa: PTH100 (keeps links)
        found = dict(zip(_ids(list(paths)), map(MediaFile, paths.values()), strict=True))
    if not found:
        raise LmadaptError("there is no audio or video here, such as .wav, .mp3, .m4a or .mp4.")
    return found


def _recording(key: object, value: FilePath | tuple[Any, int]) -> Recording:
    if isinstance(value, str | os.PathLike):
        return MediaFile(Path(value))
    if not isinstance(value, tuple) or len(value) != 2:
        raise LmadaptError(f"'{key}' must be a path, or a pair of samples and their rate.")
    return GivenSamples(f"'{key}'", as_channels(*value), value[1])


def _media_files(path: Path) -> list[Path]:
    if not is_folder(path):
        return [path]
    files = files_in(path)
    unknown = [
        str(each.relative_to(path))
        for each in files
        if not is_media(each) and each.suffix.lower() not in _NOT_RECORDINGS
    ]
    if unknown:
        more = ", ..." if len(unknown) > _EXAMPLES else ""
        notice(
            f"{len(unknown)} file(s) in {path} are not named as audio or video, and are passed "
            f"over: {', '.join(unknown[:_EXAMPLES])}{more}. "
            "Name any recording among them by itself."
        )
    return list(filter(is_media, files))


def _ids(paths: Sequence[Path]) -> list[str]:
    """The recordings' ids, for distinct, absolute paths."""
    stems = list(map(file_id, paths))
    if len(set(stems)) == len(stems):
        return stems
    root = Path(os.path.commonpath([path.parent for path in paths]))
    relative = [path.relative_to(root) for path in paths]
    short = [_as_id(path.with_name(stem)) for path, stem in zip(relative, stems, strict=True)]
    counts = Counter(short)
    ids = [
        _as_id(path) if counts[name] > 1 else name
        for path, name in zip(relative, short, strict=True)
    ]
    name, count = Counter(ids).most_common(1)[0]
    if count > 1:
        raise LmadaptError(f"two recordings would both have the id '{name}'. Rename one.")
    return ids


def _as_id(path: Path) -> str:
    return to_nfc(path.as_posix().encode(errors="replace").decode())
