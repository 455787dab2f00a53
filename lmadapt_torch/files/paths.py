"""What a path names: a folder, a pipe, a compressed file; and the files in a folder."""

import bz2
import gzip
import lzma
import os
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from stat import S_ISDIR, S_ISREG
from typing import Any

from platformdirs import user_cache_path

from lmadapt_torch.errors import LmadaptError, reason

FilePath = str | os.PathLike[str]

COMPRESSORS: dict[str, Callable[..., Any]] = {
    ".gz": partial(gzip.open, compresslevel=3),
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
# Hidden files, what desktops and editors leave behind, and the marks of Spark's jobs.
_IGNORED = re.compile(r"(?is)\..*|thumbs\.db|desktop\.ini|__macosx|icon\r|~\$.*|.*~|_success")
AUDIO_SUFFIXES = (".wav", ".flac", ".mp3", ".opus", ".ogg", ".oga", ".m4a", ".aif", ".aiff", ".sph")
STANDARD_STREAM = Path("-")
LOCK_FILE = ".lock"  # in a folder that processes take turns to write


@lru_cache(maxsize=8)  # telling a format asks several times
def content_suffix(path: Path) -> str:
    """The lower-cased extension under any compression: '.jsonl' for 'news.JSONL.gz'."""
    name = plain_name(path)
    dot = name.rfind(".")
    return name[dot:].lower() if dot > 0 else ""


def plain_name(path: Path) -> str:
    """The name without the extension of any compression."""
    name = path.name
    return path.stem if name.lower().endswith(tuple(COMPRESSORS)) else name


def is_folder(path: Path) -> bool:
    return path != STANDARD_STREAM and os.path.isdir(path)  # noqa: PTH112 (never raises)


def cache_folder() -> Path:
    """lmadapt's folder in the user's cache. It may not exist yet."""
    return user_cache_path("lmadapt", appauthor=False, opinion=False)


def can_be_read_twice(path: Path) -> bool:
    """Whether it is a file or a folder, and not standard input or a pipe."""
    if path == STANDARD_STREAM:
        return False
    try:
        mode = path.stat().st_mode
    except (OSError, ValueError):  # opening it will say why
        return True
    return S_ISREG(mode) or S_ISDIR(mode)


def file_size(path: Path) -> int:
    """The bytes in a file; 0 for a pipe, and for a file that is not there."""
    try:
        return 0 if path == STANDARD_STREAM else path.stat().st_size
    except (OSError, ValueError):  # reading it will say why
        return 0


def files_in(folder: Path) -> list[Path]:
    """A folder's files at any depth and through links, sorted, without hidden and system files."""

    def refuse(error: OSError) -> None:
        raise LmadaptError(f"{error.filename}: cannot be read: {reason(error)}.") from error

    found = []
    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not _IGNORED.fullmatch(name))
        here = Path(parent)
        found += [here / name for name in names if not _IGNORED.fullmatch(name)]
    return sorted(filter(can_be_read_twice, found), key=lambda path: path.parts)


def safe_parts(name: str) -> list[str]:
    """An id as a path that stays within its folder."""
    parts = Path(name).relative_to(Path(name).anchor).parts
    return [part for part in parts if part != ".."] or ["_"]


def file_id(path: Path) -> str:
    """The name without its extensions of format and compression."""
    return unicodedata.normalize(
        "NFC", Path(plain_name(path)).stem.encode(errors="replace").decode()
    )
