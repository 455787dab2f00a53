"""One text for each utterance: Kaldi's `text`, sclite's trn, or JSON Lines."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.nbest.jsonl import read_jsonl
from lmadapt_torch.nbest.layouts import KEYED_TEXT
from lmadapt_torch.text.files import FilePath, content_suffix, read_utf8
from lmadapt_torch.text.jsonl import parse_documents
from lmadapt_torch.text.lines import Lines, repeats
from lmadapt_torch.text.strings import STRING, numbers, squeezed, strings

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
            lacking = ids[numbers(places.is_null()).argmax()]
            raise LmadaptError(f"{self.name} lacks the id '{lacking}' of {asker}.")
        return self.texts.take(places)


def read_transcripts(source: TranscriptSource, *, references: bool = False) -> Transcripts:
    """From N-best lists in JSON Lines, it takes the `references`, or else the best hypotheses."""
    if not isinstance(source, str | os.PathLike):
        return Transcripts("the given texts", strings(map(str, source)), strings(source.values()))
    path = Path(source)
    lines = Lines.read([path])
    if not len(lines):
        raise LmadaptError(f"{path}: the file is empty.")
    if lines.matching(r'^\{\s*"')[0]:
        return _of_json(path, lines, references)
    spoken = lines.only(~lines.matching("^;;"))  # sclite's comments
    if content_suffix(path) == ".trn" or spoken.matching(f"^{_TRN}$").all():
        lines = spoken
        texts, ids = lines.parse(_TRN, "'words (ID)'")
    else:
        ids, texts = lines.parse(KEYED_TEXT, "'ID words'")
    lines.refuse_repeats(ids)
    return Transcripts(str(path), ids, squeezed(texts))


def read_references(source: TranscriptSource, ids: pa.Array) -> Transcripts:
    """If the ids only number the utterances, a file may simply have a line for each."""
    numbered = pa.array(np.arange(len(ids))).cast(STRING)
    if isinstance(source, str | os.PathLike) and ids.equals(numbered):
        lines = Lines.read([Path(source)], blank=True)
        if len(lines) == len(ids) and not lines.matching(r'^\d+(\s|$)|\(\d+\)$|^\{\s*"').all():
            return Transcripts(str(source), ids, squeezed(lines.text))
    return read_transcripts(source, references=True)


def _of_json(path: Path, lines: Lines, references: bool) -> Transcripts:
    if lines.matching(r'"hyps"\s*:')[0]:
        lists = read_jsonl(path)
        if references and not lists.has_references:
            raise LmadaptError(f'{path}: these lists have no "ref".')
        texts = lists.refs if references else lists.best
        return Transcripts(str(path), lists.ids, texts)
    columns = parse_documents(read_utf8(path), path, ["text", "id"])
    ids = pc.coalesce(columns["id"], pa.array(np.arange(len(columns["id"]))).cast(STRING))
    if (again := repeats(ids)).any():
        raise LmadaptError(f"{path}: the id '{ids[again.argmax()]}' is repeated.")
    return Transcripts(str(path), ids, squeezed(columns["text"]))
