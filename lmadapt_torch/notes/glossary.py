"""What a list may have beside each term: a weight, or how the term sounds."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import STRING, buffers_of, join, to_numpy
from lmadapt_torch.notes.kinds import KIND_FIELD, SOUNDS_FIELD
from lmadapt_torch.text.documents import Documents

_SOUNDS_LIKE = (
    r"(?i)^\s*(?:[-*•] )?(?P<term>\S.*?)\s*[(\[]sounds like:? *(?P<sounds>[^()]+)[)\]]\s*$"
)
# A number after a mere space is part of its term, as in Xbox 360; and so is that of John 3:16.
_WEIGHTED = (
    r"^(?P<term>(?:\S+ ){0,5}?\S*\pL\S*?(?: \d+)??)"
    r"\s*[\t:,;|=]\s*[-+]?\d+(?:\.\d+)?\s*$"
)
_ONE_NUMBER = r"\d[:,]\d[\d.]*\s*$"
_MARKED_SHARE = 0.5  # of a list's lines


def without_annotations(documents: Documents) -> Documents:
    """Takes the weights off a list's terms, and moves how they sound into `SOUNDS_FIELD`."""
    text = buffers_of(documents.lines)[0]
    if ((text >= ord("0")) & (text <= ord("9"))).any():
        documents = _without_weights(documents)
    return _with_sounds(documents) if b"sounds like" in text.tobytes().lower() else documents


def sounds_like(term: str, sounds: str) -> str:
    """Writes the line of a list that says so."""
    return f"{term} (sounds like: {sounds.replace('(', ' ').replace(')', ' ')})"


def _with_sounds(documents: Documents) -> Documents:
    found = pc.extract_regex(documents.lines, _SOUNDS_LIKE)
    rows = np.flatnonzero(to_numpy(found.is_valid()))
    terms = pc.struct_field(found, "term")
    pairs = join([terms.take(rows), pc.struct_field(found, "sounds").take(rows)], "\t")
    by_document = pa.LargeListArray.from_arrays(np.searchsorted(rows, documents.offsets), pairs)
    return replace(
        documents,
        lines=pc.coalesce(terms, documents.lines),
        fields=documents.fields
        | {SOUNDS_FIELD: pc.binary_join(by_document, pa.scalar("\n", STRING))},
    )


def _without_weights(documents: Documents) -> Documents:
    """Drops the numbers after a mark, from plain lists in which most lines have one."""
    found = pc.extract_regex(documents.lines, _WEIGHTED)
    is_cell = to_numpy(documents.field(KIND_FIELD).is_valid()).repeat(documents.lengths)
    is_one_number = to_numpy(pc.match_substring_regex(documents.lines, _ONE_NUMBER))
    has_number = to_numpy(found.is_valid()) & ~is_cell & ~is_one_number
    owners = np.arange(len(documents.lengths)).repeat(documents.lengths)
    n_lines = np.bincount(owners, to_numpy(pc.binary_length(documents.lines)) > 0)
    is_weighted = has_number & (np.bincount(owners, has_number) >= _MARKED_SHARE * n_lines)[owners]
    if not is_weighted.any():
        return documents
    weights_notice(documents.name)
    terms = pc.struct_field(found, "term")
    return replace(documents, lines=pc.if_else(is_weighted, terms, documents.lines))


def weights_notice(name: object) -> None:
    notice(
        f"{name} has a number beside each term. Such weights are not used: a term is favoured by "
        "how rare it is, and --notes-strength scales them all."
    )
