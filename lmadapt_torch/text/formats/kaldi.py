"""Kaldi's `text`, and LibriSpeech's like it: an utterance's id, and then its words."""

import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow.compute as pc

from lmadapt_torch.errors import notice
from lmadapt_torch.files import Block, Lines, TextFile
from lmadapt_torch.files.blocks import whole_lines
from lmadapt_torch.files.lines import KEYED_TEXT, is_duplicate
from lmadapt_torch.files.paths import AUDIO_SUFFIXES, content_suffix, plain_name
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.request import ReadRequest
from lmadapt_torch.text.formats.utterances import Utterances, shared_starts

_SAMPLE_BYTES = 1 << 14
_MIN_ID_LINES = 20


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


def is_kaldi_text(first: Block) -> bool:
    """Only a file named `text` is taken for one, and only if its lines begin with ids."""

    lines = whole_lines(first.data, _SAMPLE_BYTES)
    ids = [line.split(None, 1)[0] for line in lines if line.strip()]
    if not ids or len(set(ids)) < len(ids):
        return False
    if is_data_folder(first.path.parent) and first.path.name == "text":
        return True
    if not all(re.search(rb"\d", name) for name in ids):
        return False
    if plain_name(first.path).lower() == "text":
        notice(f"{first.path} is read as Kaldi text, without the id that begins each line.")
        return True
    if len(ids) >= _MIN_ID_LINES or all(re.search(rb"[-_]", name) for name in ids):
        notice(f"{first.path}: if its lines begin with ids, give --corpus-format kaldi.")
    return False


def read_kaldi_text(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    """A document is a run of utterances of one recording."""
    path = file.path
    recordings = None
    if plain_name(path) == "text" and (segments := path.with_name("segments")).is_file():
        recordings = Lines.read([TextFile(segments, file.encoding)]).parse(
            r"(?P<id>\S+)\s+(?P<recording>\S+).*", "'UTTERANCE RECORDING START END'"
        )
    for block in file.blocks():
        lines = Lines.of_block(block)
        ids, texts = lines.parse(KEYED_TEXT, "'ID words'")
        lines.refuse(is_duplicate(ids), "the id '{}' is repeated, so this is not Kaldi text", ids)
        names = shared_starts(ids)
        if recordings is not None:
            names = pc.coalesce(recordings[1].take(pc.index_in(ids, recordings[0])), names)
        yield Utterances(texts, names).documents(str(path)).local_share(request.group)
