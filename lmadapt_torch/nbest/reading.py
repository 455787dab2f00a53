"""N-best lists in any layout, joined to their references and documents."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.files.jsonl import JSON_SUFFIXES
from lmadapt_torch.files.lines import NUMBER
from lmadapt_torch.files.paths import content_suffix, files_in, is_folder
from lmadapt_torch.nbest.formats.by_line import THREE_SCORES, read_moses, read_nemo, read_srilm
from lmadapt_torch.nbest.formats.folders import (
    espnet_files,
    kaldi_files,
    read_espnet,
    read_kaldi_lists,
)
from lmadapt_torch.nbest.formats.slf import read_lattices
from lmadapt_torch.nbest.lists import NbestLists, check_list_size
from lmadapt_torch.transcript.formats.hypotheses import ScoredTexts, of_records, read_jsonl
from lmadapt_torch.transcript.references import TranscriptSource, documents_of, read_references

NbestFormat = Literal["jsonl", "espnet", "kaldi", "srilm", "moses", "nemo", "slf"]
# A path, lists that have been read, or the records of JSON Lines as dicts.
NbestSource = FilePath | NbestLists | Iterable[Mapping[str, Any]]

_LATTICE_PATHS = 100
_FIRST_LINES = {
    "jsonl": r"\{.*",
    "moses": r".*\|\|\|.*",
    "nemo": rf"[^\t]*\t\s*{NUMBER}",
    "srilm": rf"NBestList[12]\.0|{THREE_SCORES}",
}


def read_nbest(
    source: NbestSource,
    *,
    format: NbestFormat | None = None,
    references: TranscriptSource | None = None,
    doc_map: TranscriptSource | None = None,
    doc_pattern: str | None = None,
    list_size: int | None = None,
    encoding: str | None = None,
    compose_accents: bool = True,
) -> NbestLists:
    """Reads N-best lists or lattices.

    Args:
        source: A file or folder, or dicts like the lines of JSON.
        format: As for `--format`. By default it is told from the files.
        references: True transcripts by id.
        doc_map: The document of each id: a file or a mapping.
        doc_pattern: A regular expression that finds the document in an utterance's id; or its first
            group does.
        list_size: The lines of each NeMo list, or the paths to take from a lattice.
        encoding: The encoding of files that are not UTF-8.
        compose_accents: Whether text is put in Unicode's NFC. For a model of codes, pass on
            `model.composes_accents`.

    Returns:
        Lists, for `Model.rescore` and the rerankers.
    """
    check_list_size(list_size)
    if isinstance(source, NbestLists):
        lists = source
    elif isinstance(source, str | os.PathLike):
        lists = _read_path(
            Path(source), format, list_size, ReadOptions(encoding, compose=compose_accents)
        )
    else:
        records = ((f"record {number}", record) for number, record in enumerate(source))
        lists = _as_lists(of_records(records, "the given lists", compose_accents))
    if references is not None:
        lists = replace(
            lists, refs=read_references(references, lists.ids, encoding).of(lists.ids, lists.name)
        )
    docs = documents_of(lists.ids, lists.name, doc_map, doc_pattern, encoding)
    return lists if docs is None else replace(lists, docs=docs)


def _read_path(
    path: Path, format: str | None, list_size: int | None, options: ReadOptions
) -> NbestLists:
    file = options.open(path)
    files = [file]
    if is_folder(path):
        paths = (each for each in files_in(path) if content_suffix(each) not in (".refs", ".trn"))
        if not (files := list(map(options.open, paths))):
            raise LmadaptError(f"{path}: there are no N-best lists here.")
    format = format or _format_of(path, files)
    if list_size is not None and format not in ("nemo", "slf"):
        notice(f"{path} holds whole lists, so --list-size does not apply to it.")
    match format:
        case "jsonl":
            return _as_lists(read_jsonl(file))
        case "espnet":
            return read_espnet(path, options)
        case "kaldi":
            return read_kaldi_lists(path, options)
        case "moses":
            return read_moses(file)
        case "nemo":
            return read_nemo(file, list_size)
        case "srilm":
            return read_srilm(files, path)
        case "slf":
            return read_lattices(files, path, list_size or _LATTICE_PATHS)
    raise LmadaptError(f"the format '{format}' is not one of {', '.join(get_args(NbestFormat))}.")


def _as_lists(found: ScoredTexts) -> NbestLists:
    lists = NbestLists.of(found.name, found.ids, found.utterances, found.texts, found.scores)
    return replace(lists, docs=found.docs, refs=found.refs)


def _format_of(path: Path, files: list[TextFile]) -> str:
    if is_folder(path) and espnet_files(path):
        return "espnet"
    if is_folder(path) and kaldi_files(path, "ac_cost"):
        return "kaldi"
    if content_suffix(path) in JSON_SUFFIXES:
        return "jsonl"
    contents = (file.read().data.lstrip(b" \r\n") for file in files)
    data = next(filter(None, contents), b"{")
    if re.search(rb"(?m)^[ \t]*[IJ]=\d", data):
        return "slf"
    first = data.partition(b"\n")[0].decode().rstrip()
    for format, pattern in _FIRST_LINES.items():
        if re.fullmatch(pattern, first):
            return format
    if content_suffix(path) == ".tsv":
        return "nemo"
    raise LmadaptError(
        f"{path}: these are no N-best lists that lmadapt knows. If they are, give --format: "
        f"{', '.join(get_args(NbestFormat))}."
    )
