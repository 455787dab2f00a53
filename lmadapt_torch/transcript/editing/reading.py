"""Reading transcripts to edit: from files of any of the formats, from folders, or from strings."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.exact_text import ExactText, read_exactly
from lmadapt_torch.files.jsonl import looks_like_json
from lmadapt_torch.files.paths import (
    STANDARD_STREAM,
    content_suffix,
    files_in,
    is_folder,
    is_media,
    plain_name,
)
from lmadapt_torch.limits import EDITABLE_FORMATS
from lmadapt_torch.text.formats.detection import named_format, sniffed_transcript
from lmadapt_torch.text.formats.foreign import refuse_known_format
from lmadapt_torch.text.formats.kaldi import is_data_folder
from lmadapt_torch.text.formats.utterances import file_id
from lmadapt_torch.transcript.editing.ctm_words import ctm_tracks
from lmadapt_torch.transcript.editing.cues import subtitle_track
from lmadapt_torch.transcript.editing.editable import Editable
from lmadapt_torch.transcript.editing.lines import FILLED_LINE
from lmadapt_torch.transcript.editing.plain import keyed_tracks, numbered_tracks, text_track
from lmadapt_torch.transcript.editing.tracks import Track
from lmadapt_torch.transcript.editing.whisper_json import whisper_track

# A file or folder; texts by their ids; or a list, in which a string is a text and not a path.
TranscriptsSource = FilePath | Mapping[str, str] | Sequence[FilePath]

_FORMATS_READ = " Transcripts to correct are text, SRT, WebVTT, CTM, Kaldi text or Whisper's JSON."
_ID = re.compile(r"(?=\S*\d)(?=\S*[A-Za-z_-]|\d{5})\w[\w.-]*\w(?:\s|$)")


def read_editables(
    source: TranscriptsSource,
    format: str | None,
    encoding: str | None,
    failed: dict[str, str] | None = None,
) -> list[Editable]:
    """No two of their tracks have the same id.

    Given `failed`, a file that cannot be read is left out and is noted there, unless all are.
    """
    if format not in (None, *EDITABLE_FORMATS):
        raise LmadaptError(f"the format '{format}' is not one of {', '.join(EDITABLE_FORMATS)}.")
    if isinstance(source, str | os.PathLike):
        source = [Path(source)]
    if not isinstance(source, Mapping | Sequence) or not source:
        raise LmadaptError("there are no transcripts. Give paths, or texts by id.")
    values = list(source.values() if isinstance(source, Mapping) else source)
    if all(isinstance(each, str) for each in values):
        ids = map(str, source if isinstance(source, Mapping) else range(len(values)))
        found = [
            _editable(
                ExactText(str(text)),
                None,
                Path(f"{name}.{_suffix(format)}"),
                name,
                format or "text",
            )
            for name, text in zip(ids, values, strict=True)
        ]
    elif isinstance(source, Sequence) and all(isinstance(each, os.PathLike) for each in values):
        found = list(_of_files(list(map(Path, values)), format, encoding, failed))
    else:
        raise LmadaptError("transcripts are a list of paths, a list of strings, or strings by id.")
    counts = Counter(track.id for each in found for track in each.tracks)
    if counts and (repeated := counts.most_common(1)[0])[1] > 1:
        raise LmadaptError(f"two transcripts have the id '{repeated[0]}'. Correct them one by one.")
    return found


def _of_files(
    paths: list[Path], format: str | None, encoding: str | None, failed: dict[str, str] | None
) -> Iterator[Editable]:
    """An id is the file's name without its extension, or as much more as tells them all apart."""
    files = [pair for path in paths for pair in _files(path)]
    choices = (
        [file_id(path) for path, _ in files],
        [(name.parent / file_id(name)).as_posix() for _, name in files],
        [name.as_posix() for _, name in files],
    )
    whole = [path.as_posix() for path, _ in files]
    ids = next((each for each in choices if len(set(each)) == len(each)), whole)
    for (path, name), own_id in zip(files, ids, strict=True):
        try:
            yield _of_file(path, name, own_id, format, encoding)
        except LmadaptError as error:
            if failed is None or len(failed) == len(files) - 1:
                raise
            failed[own_id] = str(error)
            notice(f"{error} It is left out.")


def _of_file(
    path: Path, name: Path, own_id: str, format: str | None, encoding: str | None
) -> Editable:
    if is_media(path):
        raise LmadaptError(f"{path} is a recording. For that, use `lmadapt transcribe`.")
    if format is None:
        refuse_known_format(path, remedy=_FORMATS_READ)
    text = read_exactly(path, encoding)
    return _editable(text, path, name, own_id, format or _format_of(path, text.text))


def _files(path: Path) -> list[tuple[Path, Path]]:
    """Each with its name within the folder."""
    if not is_folder(path):
        return [(path, Path("transcript.txt" if path == STANDARD_STREAM else path.name))]
    found = [path / "text"] if is_data_folder(path) else files_in(path)
    kept = [each for each in found if not is_media(each)]
    if not kept:
        raise LmadaptError(f"{path}: there are no transcripts here.")
    if len(kept) < len(found):
        notice(f"{path}: {len(found) - len(kept)} recording(s) are passed over.")
    return [(each, each.relative_to(path)) for each in kept]


def _format_of(path: Path, text: str) -> str:
    data = re.sub(rb"\r*\n|\r", b"\n", text.removeprefix("\ufeff").encode())
    named = named_format(path)
    if content_suffix(path) == ".json" or (named is None and looks_like_json(data)):
        named = "jsonl" if re.search(rb"\}\s*\n\s*\{", data) else "whisper"
    if named is None:
        refuse_known_format(path, data, remedy=_FORMATS_READ)
    format = named or sniffed_transcript(data) or ("kaldi" if _has_ids(path, text) else "text")
    if format not in EDITABLE_FORMATS:
        raise LmadaptError(f"{path} is in the format '{format}'.{_FORMATS_READ}")
    return format


def _has_ids(path: Path, text: str) -> bool:
    """Whether each line begins with an id of its own: one that has a digit, and is no number."""
    lines = FILLED_LINE.findall(text)
    if len({line.split(None, 1)[0] for line in lines}) < len(lines):
        return False
    if plain_name(path) == "text" and is_data_folder(path.parent):
        return True
    return (len(lines) > 1 or plain_name(path) == "text") and all(map(_ID.match, lines))


def _suffix(format: str | None) -> str:
    return {"srt": "srt", "vtt": "vtt", "ctm": "ctm", "whisper": "json"}.get(format or "", "txt")


def _editable(text: ExactText, path: Path | None, name: Path, own_id: str, format: str) -> Editable:
    return Editable(text, format, _tracks(text.text, path or name, own_id, format), path, name)


def _tracks(source: str, path: Path, own_id: str, format: str) -> list[Track]:
    if format == "text" or not FILLED_LINE.search(source):
        return [text_track(source, own_id)]
    match format:
        case "srt" | "vtt":
            return [subtitle_track(source, path, own_id, format)]
        case "whisper":
            return [whisper_track(source, path, own_id)]
        case "ctm":
            return ctm_tracks(source, path)
        case "lines":
            return numbered_tracks(source)
    return keyed_tracks(source, path, format)
