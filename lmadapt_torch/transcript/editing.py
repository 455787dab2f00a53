"""Transcripts in which words can be changed, while every other byte of their files stays."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from lmadapt_torch.errors import LmadaptError, check_choice, leave_out, notice
from lmadapt_torch.files import Block, FilePath, Lines
from lmadapt_torch.files.charsets import ExactText
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.known_formats import is_media, refuse_known_format
from lmadapt_torch.files.paths import STANDARD_STREAM, content_suffix, file_id, files_in, is_folder
from lmadapt_torch.limits import EditableFormat
from lmadapt_torch.transcript.formats.ctm import ctm_tracks
from lmadapt_torch.transcript.formats.detection import (
    RECORDING_FORMATS,
    named_format,
    recording_track,
    sniffed_format,
)
from lmadapt_torch.transcript.formats.json_formats import JSON_FORMATS
from lmadapt_torch.transcript.formats.nist import read_ctm, read_trn
from lmadapt_torch.transcript.formats.plain import keyed_tracks, numbered_tracks, text_track
from lmadapt_torch.transcript.formats.utterances import begins_with_ids, is_data_folder, read_kaldi
from lmadapt_torch.transcript.formats.word import WordFile
from lmadapt_torch.transcript.lines import FILLED_LINE, spliced
from lmadapt_torch.transcript.tracks import Track
from lmadapt_torch.transcript.words import Edit

# A file or folder; texts by their ids; or a list, in which a string is a text and not a path.
TranscriptsSource = FilePath | Mapping[str, str] | Sequence[FilePath]
_FORMATS_READ = (
    " Transcripts to correct are text, SRT, WebVTT, .docx, CTM, Kaldi text, or the JSON of "
    "Whisper, Deepgram, AssemblyAI or AWS."
)


@dataclass(frozen=True)
class Editable:
    source: ExactText | WordFile
    format: str
    tracks: Sequence[Track]
    path: Path | None  # None for a text that was given as a string
    name: Path  # within a folder of outputs

    def edited(self, edits: Mapping[str, Sequence[Edit]]) -> ExactText | WordFile:
        """Returns the file with these edits, which are by the id of the track, and in order."""
        splices: Iterable[Edit] = (
            splice for track in self.tracks for splice in track.splices(edits.get(track.id, ()))
        )
        text = spliced(self.source.text, splices)
        if len(self.tracks) == 1 and text != self.source.text:
            text = self.tracks[0].mended(text)
        return self.source._replace(text=text)


def read_editables(
    source: TranscriptsSource,
    format: str | None,
    encoding: str | None,
    failed: dict[str, str] | None = None,
) -> list[Editable]:
    """No two of their tracks have the same id.

    Given `failed`, a file that cannot be read is left out and is noted there, unless all are.
    """
    check_choice(format, EditableFormat, "the format")
    if isinstance(source, str | os.PathLike):
        source = [Path(source)]
    if not isinstance(source, Mapping | Sequence) or not source:
        raise LmadaptError("there are no transcripts. Give paths, or texts by id.")
    values = list(source.values() if isinstance(source, Mapping) else source)
    if all(isinstance(each, str) for each in values):
        ids = map(str, source if isinstance(source, Mapping) else range(len(values)))
        found = [
            _of_text(str(text), name, format or "text")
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
            if failed is None:
                raise
            leave_out(own_id, error, failed, len(files))


def _of_file(
    path: Path, name: Path, own_id: str, format: str | None, encoding: str | None
) -> Editable:
    if is_media(path):
        raise LmadaptError(f"{path} is a recording. For that, use `lmadapt transcribe`.")
    if format is None:
        refuse_known_format(path, remedy=_FORMATS_READ)
    source: ExactText | WordFile
    if (format or named_format(path)) == "docx":
        source = WordFile.read(path)
    else:
        with open_input(path) as file:
            source = ExactText.of(path, file.read(), encoding)
    format = format or _format_of(_as_block(source.text, path))
    return Editable(source, format, _tracks(source.text, path, own_id, format), path, name)


def _of_text(text: str, own_id: str, format: str) -> Editable:
    suffix = (
        "json" if format in JSON_FORMATS else format if format in ("srt", "vtt", "ctm") else "txt"
    )
    name = Path(f"{own_id}.{suffix}")
    return Editable(ExactText(text), format, _tracks(text, name, own_id, format), None, name)


def _files(path: Path) -> list[tuple[Path, Path]]:
    """Returns a path's files, each with its name within the folder."""
    if not is_folder(path):
        return [(path, Path("transcript.txt" if path == STANDARD_STREAM else path.name))]
    found = [path / "text"] if is_data_folder(path) else files_in(path)
    kept = [each for each in found if not is_media(each)]
    if not kept:
        raise LmadaptError(f"{path}: there are no transcripts here.")
    if len(kept) < len(found):
        notice(f"{path}: {len(found) - len(kept)} recording(s) are passed over.")
    return [(each, each.relative_to(path)) for each in kept]


def _as_block(source: str, path: Path) -> Block:
    """Returns the text as a `TextFile` would, with the same lines."""
    text = re.sub(r"\r*\n|\r", "\n", source).replace("\n\ufeff", "\n").removeprefix("\ufeff")
    return Block(path, text.encode(errors="replace"), 1)


def _format_of(whole: Block) -> str:
    format = named_format(whole.path)
    if format in (None, "jsonl"):
        format = sniffed_format(whole, _FORMATS_READ)
    is_one_value = not re.search(rb"\}\s*\n\s*\{", whole.data)
    if (
        format == "jsonl"
        and is_one_value
        and content_suffix(whole.path) not in (".jsonl", ".ndjson")
    ):
        return "whisper"
    if format not in (None, *get_args(EditableFormat)):
        raise LmadaptError(f"{whole.path} is in the format '{format}'.{_FORMATS_READ}")
    return format or ("kaldi" if begins_with_ids(whole) else "text")


def _tracks(source: str, path: Path, own_id: str, format: str) -> list[Track]:
    if format == "text" or not FILLED_LINE.search(source):
        return [text_track(source, own_id)]
    if format in RECORDING_FORMATS:
        return [recording_track(source, path, own_id, format)]
    if format == "lines":
        return numbered_tracks(source)
    lines = Lines.of_block(_as_block(source, path))
    if format == "ctm":
        return ctm_tracks(source, read_ctm(lines))
    utterances = read_kaldi(lines) if format == "kaldi" else read_trn(lines)
    return keyed_tracks(source, utterances, has_ids_first=format == "kaldi")
