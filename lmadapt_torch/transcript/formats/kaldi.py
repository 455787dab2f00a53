"""Kaldi's `text`, and LibriSpeech's like it: an utterance's id, and then its words."""

import re
from pathlib import Path

from lmadapt_torch.errors import notice
from lmadapt_torch.files import Block, Lines
from lmadapt_torch.files.blocks import whole_lines
from lmadapt_torch.files.lines import KEYED_TEXT, is_duplicate
from lmadapt_torch.files.paths import AUDIO_SUFFIXES, content_suffix, plain_name
from lmadapt_torch.transcript.formats.utterances import UtteranceLines, shared_starts

_SAMPLE_BYTES = 1 << 14
# It has a digit, and an underscore, five digits, or a small letter first. A date is no id.
_ID = re.compile(rb"(?!\d{4}-\d\d-\d\d$)(?=.*\d)(?=.*[_/]|(?:\D*\d){5}|[a-z])[\w/][\w./-]*\w")


def is_data_folder(folder: Path) -> bool:
    return (folder / "text").is_file() and any(
        (folder / name).is_file() for name in ("utt2spk", "wav.scp")
    )


def transcript_files(folder: Path, paths: list[Path]) -> list[Path]:
    """A folder's transcripts: Kaldi's `text`, LibriSpeech's *.trans.txt, or else all but audio."""
    if is_data_folder(folder):
        return [folder / "text"]
    if chapters := list(filter(is_librispeech, paths)):
        return chapters
    kept = [path for path in paths if content_suffix(path) not in AUDIO_SUFFIXES]
    if len(kept) < len(paths):
        notice(f"{folder}: {len(paths) - len(kept)} recording(s) are passed over.")
    return kept


def is_librispeech(path: Path) -> bool:
    return ".trans.txt" in path.name.lower() and content_suffix(path) == ".txt"


def read_kaldi(lines: Lines) -> UtteranceLines:
    ids, texts = lines.parse(KEYED_TEXT, "'ID words'")
    lines.refuse(is_duplicate(ids), "the id '{}' is repeated, so this is not Kaldi text", ids)
    return UtteranceLines(texts, shared_starts(ids), lines.line_numbers, ids)


def begins_with_ids(first: Block) -> bool:
    """Whether each line begins with an id of its own, such as utt1, and not with such as Q1."""
    lines = whole_lines(first.data, _SAMPLE_BYTES)
    ids = [line.split(None, 1)[0] for line in lines if line.strip()]
    if not ids or len(set(ids)) < len(ids):
        return False
    if plain_name(first.path).lower() == "text":
        return is_data_folder(first.path.parent) or all(re.search(rb"\d", name) for name in ids)
    return len(ids) > 1 and all(map(_ID.fullmatch, ids))
