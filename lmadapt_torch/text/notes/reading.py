"""Reading notes, for every command and stream."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.files.strings import STRING, join
from lmadapt_torch.text.documents import INLINE, Documents
from lmadapt_torch.text.formats.options import ReadOptions
from lmadapt_torch.text.notes.cleaning import with_whole_accents, without_controls
from lmadapt_torch.text.notes.glossary import without_annotations
from lmadapt_torch.text.notes.kinds import FILE_FIELD, KIND_FIELD, LIST, PROSE, Prose, TermList
from lmadapt_torch.text.sources import Source, read_documents, source_items, source_name


def read_notes(source: Source, options: ReadOptions, fields: Sequence[str] = ()) -> Documents:
    """Each document knows its file, and its kind if that was given."""
    options = replace(options, is_notes=True)
    if isinstance(source, Iterator):  # kept, since `source_items` drops the marks of paths
        source = list(source)
    items = source_items(source)
    if source_name(items) is INLINE:
        return tidied(read_documents(items, options, fields), options)
    given: list[Any] = [source] if isinstance(source, str | os.PathLike) else list(source)
    parts = []
    for item in given:
        documents = tidied(read_documents(item, options, fields), options)
        parts.append(replace(documents, fields=documents.fields | _origin(item, documents)))
    return Documents.concatenate(parts, source_name(items))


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
