"""Reading notes, for every command and stream."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.corpora.options import ReadOptions, ReadRequest
from lmadapt_torch.corpora.sources import Source, read_documents, source_items, source_name
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.files.strings import STRING, join, normalise_text, string_array
from lmadapt_torch.notes.cleaning import with_whole_accents, without_annotations, without_controls
from lmadapt_torch.notes.formats.detection import note_blocks
from lmadapt_torch.notes.kinds import FILE_FIELD, KIND_FIELD, LIST, PROSE, Prose, TermList
from lmadapt_torch.text import TagSettings
from lmadapt_torch.text.documents import INLINE, Documents

# JSON Lines with ids, a folder of files that are named by id, or the texts by id.
DocNotesSource = FilePath | Mapping[str, str]


def read_notes(source: Source, options: ReadOptions, tags: TagSettings | None = None) -> Documents:
    """Reads notes, with any fields that `tags` names. Each document knows its file and its kind."""
    fields = tags.fields if tags else ()
    if isinstance(source, Iterator):  # It is kept, since `source_items` drops the marks of paths.
        source = list(source)
    items = source_items(source)
    if source_name(items) is INLINE:
        return tidied(read_documents(items, options, fields), options)
    request = ReadRequest(("text", "id", *fields), options)
    given: list[Any] = [source] if isinstance(source, str | os.PathLike) else list(source)
    parts = []
    for item in given:
        blocks = list(note_blocks(Path(item), request))
        documents = tidied(Documents.concatenate(blocks, str(Path(item))), options)
        parts.append(replace(documents, fields=documents.fields | _origin(item, documents)))
    return Documents.concatenate(parts, source_name(items))


def read_doc_notes(
    source: DocNotesSource, options: ReadOptions, tags: TagSettings | None = None
) -> Documents:
    """Reads notes that each have an `id`. Several may share one."""
    if isinstance(source, Mapping):
        if not all(isinstance(text, str) for text in source.values()):
            raise LmadaptError("notes by id must each be one string.")
        texts, ids = (
            normalise_text(string_array(map(str, each))) for each in (source.values(), source)
        )
        documents = Documents.of_texts(texts, {"id": ids}, "the given notes")
        return tidied(documents, options)
    documents = read_notes(source, options, tags)
    if (ids := documents.field("id")).null_count:
        raise LmadaptError(
            f'{documents.name}: each of these notes needs an "id": that of a document or an '
            "utterance. Notes for all documents go in --adapt-to."
        )
    if is_folder(Path(source)):  # ID.txt, or any file in the folder ID
        ids = pc.replace_substring_regex(
            ids, r"/.*|\.[A-Za-z][A-Za-z0-9]{1,4}(\.(gz|bz2|xz))?$", ""
        )
    return replace(documents, fields=documents.fields | {"id": ids})


def tidied(documents: Documents, options: ReadOptions) -> Documents:
    """Mends loose accents, and takes from the lines what is only said about their terms."""
    if options.raw_notes:
        return documents
    lines = with_whole_accents(without_controls(documents.lines))
    return without_annotations(replace(documents, lines=lines))


def _origin(item: str | os.PathLike[str], documents: Documents) -> dict[str, pa.Array]:
    def repeated(value: str) -> pa.Array:
        return pa.repeat(pa.scalar(value, STRING), len(documents.lengths))

    path = str(Path(item)).encode(errors="replace").decode()
    files = repeated(path)
    if is_folder(Path(item)):
        files = pc.coalesce(join([path, documents.field("id")], "/"), files)
    fields = {FILE_FIELD: files}
    if isinstance(item, TermList | Prose):
        fields[KIND_FIELD] = repeated(LIST if isinstance(item, TermList) else PROSE)
    return fields
