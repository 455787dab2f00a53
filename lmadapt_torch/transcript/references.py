"""One text for each utterance, from any format of transcript."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError, check_choice, notice
from lmadapt_torch.files import FilePath, Lines, TextFile, text_files
from lmadapt_torch.files.csv_tables import CSV_SUFFIXES, list_columns
from lmadapt_torch.files.jsonl import parse_documents
from lmadapt_torch.files.lines import is_duplicate
from lmadapt_torch.files.paths import (
    can_be_read_twice,
    content_suffix,
    file_id,
    files_in,
    is_folder,
    plain_name,
)
from lmadapt_torch.files.strings import (
    STRING,
    collapse_spaces,
    join_rows,
    normalise_text,
    string_array,
    to_numpy,
)
from lmadapt_torch.limits import TranscriptFormat
from lmadapt_torch.text.documents import numbered
from lmadapt_torch.transcript.formats.detection import (
    RECORDING_FORMATS,
    detected_format,
    named_format,
    read_recording,
)
from lmadapt_torch.transcript.formats.hypotheses import read_jsonl
from lmadapt_torch.transcript.formats.nist import (
    IGNORED_SEGMENT,
    TRN,
    has_markup,
    read_ctm,
    read_stm,
    read_trn,
    without_markup,
)
from lmadapt_torch.transcript.formats.utterances import UtteranceLines, read_kaldi, transcript_files

# A file or folder, the texts by their ids, or a list of texts.
TranscriptSource = FilePath | Mapping[str, str] | Sequence[str]


@dataclass(frozen=True)
class Transcripts:
    name: str
    texts: pa.Array  # [utterances]
    keys: tuple[pa.Array, ...]  # each [utterances]: the ways to name them, the best first
    format: str = "given"
    timed: UtteranceLines | None = None  # STM's segments or CTM's words, which `texts` joins

    @property
    def ids(self) -> pa.Array:
        return self.keys[0]

    @property
    def is_one_recording(self) -> bool:
        return self.format in RECORDING_FORMATS and len(self.texts) == 1

    def places(self, ids: pa.Array) -> pa.Array:
        """The places of these ids, or null, by the kind of key that finds the most."""
        return min(
            (pc.index_in(ids, keys) for keys in self.keys), key=lambda found: found.null_count
        )

    def of(self, ids: pa.Array, asker: str) -> pa.Array:
        """The texts of these ids, which must all be here."""
        places = self.places(ids)
        if places.null_count:
            missing = ids[to_numpy(places.is_null()).argmax()]
            raise LmadaptError(f"{self.name} lacks the id '{missing}' of {asker}.")
        return self.texts.take(places)


def read_transcripts(
    source: TranscriptSource,
    encoding: str | None = None,
    format: str | None = None,
    *,
    references: bool = False,
) -> Transcripts:
    """Reads transcripts.

    From N-best lists and NeMo's manifests it takes the `references`, or else the output.
    """
    if isinstance(source, str | os.PathLike):
        if is_folder(Path(source)):
            return _of_folder(Path(source), encoding, format, references)
        return of_file(TextFile(source, encoding), format, references)
    texts = list(source.values() if isinstance(source, Mapping) else source)
    if not all(isinstance(text, str) for text in texts):
        raise LmadaptError("transcripts are a path, strings by id, or a list of strings.")
    ids = string_array(map(str, source if isinstance(source, Mapping) else range(len(texts))))
    kind = "given" if isinstance(source, Mapping) else "lines"
    return Transcripts(
        "the given texts", normalise_text(string_array(texts)), (normalise_text(ids),), kind
    )


def read_references(
    source: TranscriptSource, ids: pa.Array, encoding: str | None = None
) -> Transcripts:
    """Reads the references for lists or scores with these ids.

    If they only number them, a line for each will do.
    """
    if not isinstance(source, str | os.PathLike) or is_folder(Path(source)):
        found = read_transcripts(source, encoding, references=True)
    else:
        file = TextFile(source, encoding)
        format = transcript_format(file)
        if format in (None, "trn") and ids.equals(row_numbers(len(ids))):
            lines = Lines.read([file], blank=True)
            is_numbered = lines.matching(r"^\d+(\s|$)|\(\d+\)$").all()
            if len(lines) == len(ids) and not is_numbered and not named_format(file.path):
                format = "lines"
        found = of_file(file, format, references=True)
    if found.format not in ("trn", "stm") or not has_markup(found.texts).any():
        return found
    notice(
        f"{found.name}: the first of any alternatives counts here, and no word is optional. "
        f"`lmadapt wer` scores the markup."
    )
    return replace(found, texts=without_markup(found.texts))


def without_spaces(name: str) -> str:
    """An id as it stands in Kaldi text, trn and CTM, which end an id at its first space."""
    return re.sub(r"\s", "_", name)


def references_for(
    source: TranscriptSource, ids: pa.Array, asker: str, encoding: str | None
) -> pa.Array:
    """The reference of each recording. For one recording, the file may simply hold its text."""
    joined = string_array(map(without_spaces, ids.to_pylist()))
    if len(ids) == 1 and isinstance(source, str | os.PathLike) and not is_folder(Path(source)):
        file = TextFile(source, encoding)
        format = transcript_format(file)
        starts_line = rb"(?m)^%s\s" % re.escape(joined[0].as_py().encode())
        is_plain = format is None and not re.search(starts_line, file.read().data)
        if is_plain or format in RECORDING_FORMATS:
            texts = of_file(file, format or "lines", references=True).texts
            return join_rows(texts, np.array([0, len(texts)]))
    found = read_references(source, ids, encoding)
    return found.of(min(ids, joined, key=lambda each: found.places(each).null_count), asker)


def transcript_format(file: TextFile) -> str | None:
    """The file's format; None for lines that may or may not begin with ids."""
    if content_suffix(file.path) in CSV_SUFFIXES:
        return None if list_columns(file, ["id", "text"]) is None else "csv"
    if not can_be_read_twice(file.path):
        file.read()  # so that it is kept
    if format := detected_format(file):
        return format
    lines = Lines.read([file])
    return "trn" if len(lines) and lines.matching(f"^(;;.*|{TRN})$").all() else None


def of_file(file: TextFile, format: str | None, references: bool) -> Transcripts:
    format = format or transcript_format(file) or "kaldi"
    name = str(file.path)
    check_choice(format, TranscriptFormat, f"{name}: the format")
    # A blank line is an empty text, and a recogniser that heard nothing writes an empty CTM file.
    if format not in ("ctm", "docx") and not (
        file.read().data if format == "lines" else file.peek().data.strip()
    ):
        raise LmadaptError(f"{name}: the file is empty.")
    if format == "jsonl":
        return _of_json(file, references)
    if format in RECORDING_FORMATS:
        text = normalise_text(string_array([" ".join(read_recording(file, format).sentences())]))
        return Transcripts(name, text, (string_array([file_id(file.path)]),), format)
    if format in ("stm", "ctm"):
        timed = (read_ctm if format == "ctm" else read_stm)(Lines.read([file]))
        ids, offsets = timed.by_track()
        spoken = pc.replace_substring_regex(timed.texts, IGNORED_SEGMENT, "")
        return Transcripts(name, collapse_spaces(join_rows(spoken, offsets)), (ids,), format, timed)
    if format == "lines":
        texts = Lines.read([file], blank=True).text
        ids = row_numbers(len(texts))
    elif format == "csv" and (table := list_columns(file, ["id", "text"])):
        ids, texts = table
    else:
        utterances = (read_trn if format == "trn" else read_kaldi)(Lines.read([file]))
        texts = utterances.texts
        ids = utterances.ids
    return _checked(Transcripts(name, texts, (ids,), format))


def row_numbers(count: int) -> pa.Array:
    return numbered(pa.nulls(count, STRING))


def _of_json(file: TextFile, references: bool) -> Transcripts:
    block = file.read()
    name = str(file.path)
    if re.search(rb'"(hyps|alternatives)"\s*:', block.data.lstrip().partition(b"\n")[0]):
        lists = read_jsonl(file)
        if references and lists.refs.null_count:
            raise LmadaptError(f'{name}: these lists have no "ref".')
        return _checked(
            Transcripts(name, lists.refs if references else lists.best, (lists.ids,), "jsonl")
        )
    key = "pred_text" if not references and re.search(rb'"pred_text"\s*:', block.data) else "text"
    columns = parse_documents(block, [key, "id", "audio_filepath"])
    keys = [numbered(columns["id"])]
    paths = columns["audio_filepath"]
    if len(paths) and not paths.null_count:  # a manifest: by path or by stem, before by number
        stems = pc.replace_substring_regex(paths, r"^.*[/\\]|\.\w+$", "")
        named = [each for each in (paths, stems) if not is_duplicate(each).any()]
        keys = [*named, *keys] if columns["id"].null_count else [*keys, *named]
    return _checked(Transcripts(name, columns[key], tuple(keys), "jsonl"))


def _of_folder(
    folder: Path, encoding: str | None, format: str | None, references: bool
) -> Transcripts:
    """Kaldi's or LibriSpeech's; or files that are each named for their recording."""
    parts = []
    for file in text_files(transcript_files(folder, files_in(folder)), encoding):
        if (found := format or transcript_format(file)) or plain_name(file.path) == "text":
            parts.append(of_file(file, found, references))
        else:
            whole = string_array([file.read().data])
            parts.append(Transcripts("", whole, (string_array([file_id(file.path)]),)))
    if not parts:
        raise LmadaptError(f"{folder}: there are no transcripts here.")
    texts, ids = (
        pa.concat_arrays([getattr(part, key) for part in parts]) for key in ("texts", "ids")
    )
    return _checked(Transcripts(str(folder), texts, (ids,), parts[0].format))


def _checked(found: Transcripts) -> Transcripts:
    if (again := is_duplicate(found.ids)).any():
        raise LmadaptError(f"{found.name}: the id '{found.ids[again.argmax()]}' is repeated.")
    return replace(found, texts=collapse_spaces(found.texts))


def documents_of(
    ids: pa.Array,
    name: str,
    doc_map: TranscriptSource | None,
    doc_pattern: str | None,
    encoding: str | None,
) -> pa.Array | None:
    """The document of each utterance, if either way to tell it is given."""
    if doc_map is not None:
        if doc_pattern is not None:
            notice("--doc-map names the documents, so --doc-pattern is not used.")
        return read_transcripts(doc_map, encoding).of(ids, name)
    return None if doc_pattern is None else _found(doc_pattern, ids, name)


def _found(pattern: str, ids: pa.Array, name: str) -> pa.Array:
    try:
        compiled = re.compile(pattern)
    except re.error as error:
        raise LmadaptError(f"'{pattern}' is not a regular expression ({error}).") from error

    def document(utterance: str) -> str:
        if (match := compiled.search(utterance)) is None:
            raise LmadaptError(f"{name}: '{pattern}' is not found in the id '{utterance}'.")
        return match[min(1, compiled.groups)]

    return string_array(map(document, ids.to_pylist()))
