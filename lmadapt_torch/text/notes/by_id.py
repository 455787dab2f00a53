"""Notes for each document or utterance."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.files.strings import normalise_text, string_array
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.encoder import TextEncoder
from lmadapt_torch.text.notes.reading import tidied

# JSON Lines with ids, a folder of files that are named by id, or the texts by id.
DocNotesSource = FilePath | Mapping[str, str]


def read_doc_notes(source: DocNotesSource, encoder: TextEncoder) -> Documents:
    """Each has an `id`, and several may share one."""
    if isinstance(source, Mapping):
        if not all(isinstance(text, str) for text in source.values()):
            raise LmadaptError("notes by id must each be one string.")
        texts, ids = (
            normalise_text(string_array(map(str, each))) for each in (source.values(), source)
        )
        documents = Documents.of_texts(texts, {"id": ids}, "the given notes")
        return tidied(documents, encoder.options)
    documents = encoder.read_notes(source)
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
