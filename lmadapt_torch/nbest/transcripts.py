"""One text for each utterance: Kaldi's `text`, sclite's trn, JSON Lines or CSV."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, Lines, TextFile
from lmadapt_torch.files.csv_tables import list_columns
from lmadapt_torch.files.jsonl import parse_documents
from lmadapt_torch.files.lines import KEYED_TEXT, is_duplicate
from lmadapt_torch.files.paths import content_suffix
from lmadapt_torch.files.strings import (
    STRING,
    collapse_spaces,
    normalise_text,
    string_array,
    to_numpy,
)
from lmadapt_torch.nbest.formats.jsonl import read_jsonl
from lmadapt_torch.text.documents import numbered

# A file, or the texts by their ids.
TranscriptSource = FilePath | Mapping[str, str]

_TRN = r"(?P<text>.*?)\s*\(\s*(?P<id>[^()\s]+)(?:\s+-?[\d.]+)?\s*\)"


class Transcripts(NamedTuple):
    name: str
    ids: pa.Array
    texts: pa.Array

    def of(self, ids: pa.Array, asker: str) -> pa.Array:
        """The texts of these ids, which must all be here."""
        places = pc.index_in(ids, self.ids)
        if places.null_count:
            missing = ids[to_numpy(places.is_null()).argmax()]
            raise LmadaptError(f"{self.name} lacks the id '{missing}' of {asker}.")
        return self.texts.take(places)


def read_transcripts(source: TranscriptSource, encoding: str | None = None) -> Transcripts:
    """Of N-best lists in JSON Lines, these are the best hypotheses."""
    if not isinstance(source, str | os.PathLike):
        ids, texts = string_array(map(str, source)), string_array(source.values())
        return Transcripts("the given texts", normalise_text(ids), normalise_text(texts))
    return _read_file(TextFile(source, encoding), references=False)


def _read_file(file: TextFile, *, references: bool) -> Transcripts:
    """From N-best lists in JSON Lines, it takes the `references`, or else the best hypotheses."""
    path = file.path
    if (table := list_columns(file, ["id", "text"])) is not None:
        return _checked(path, *table)
    lines = Lines.read([file])
    if not len(lines):
        raise LmadaptError(f"{path}: the file is empty.")
    if lines.matching(r'^\{\s*"')[0]:
        return _of_json(file, lines, references)
    spoken = lines.filter(~lines.matching("^;;"))  # sclite's comments
    if content_suffix(path) == ".trn" or spoken.matching(f"^{_TRN}$").all():
        lines = spoken
        texts, ids = lines.parse(_TRN, "'words (ID)'")
    else:
        ids, texts = lines.parse(KEYED_TEXT, "'ID words'")
    lines.refuse_repeats(ids)
    return Transcripts(str(path), ids, collapse_spaces(texts))


def read_references(
    source: TranscriptSource, ids: pa.Array, encoding: str | None = None
) -> Transcripts:
    """If the ids only number the utterances, a file may simply have a line for each."""
    if not isinstance(source, str | os.PathLike):
        return read_transcripts(source)
    file = TextFile(source, encoding)
    if ids.equals(pa.array(np.arange(len(ids))).cast(STRING)):
        lines = Lines.read([file], blank=True)
        if len(lines) == len(ids) and not lines.matching(r'^\d+(\s|$)|\(\d+\)$|^\{\s*"').all():
            return Transcripts(str(source), ids, collapse_spaces(lines.text))
    return _read_file(file, references=True)


def _of_json(file: TextFile, lines: Lines, references: bool) -> Transcripts:
    path = file.path
    if lines.matching(r'"hyps"\s*:')[0]:
        lists = read_jsonl(file)
        if references and not lists.has_references:
            raise LmadaptError(f'{path}: these lists have no "ref".')
        texts = lists.refs if references else lists.best
        return Transcripts(str(path), lists.ids, texts)
    columns = parse_documents(file.read(), ["text", "id"])
    return _checked(path, numbered(columns["id"]), columns["text"])


def _checked(path: Path, ids: pa.Array, texts: pa.Array) -> Transcripts:
    if (again := is_duplicate(ids)).any():
        raise LmadaptError(f"{path}: the id '{ids[again.argmax()]}' is repeated.")
    return Transcripts(str(path), ids, collapse_spaces(texts))
