"""What a list may have beside each term: a weight, or how the term sounds."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import STRING, buffers_of, join, to_numpy
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.notes.kinds import SOUNDS_FIELD

_SOUNDS_LIKE = (
    r"(?i)^\s*(?:[-*•] )?(?P<term>\S.*?)\s*[(\[]sounds like:? *(?P<sounds>[^()]+)[)\]]\s*$"
)
_WEIGHTED = (
    r"^(?P<term>(?:\S+ ){0,5}?\S*\pL\S*?(?: \d+)??)"
    r"(?P<mark>\s*[\t:,;|=]\s*| +)(?P<weight>[-+]?\d+(?:\.\d+)?)\s*$"
)
_MARKED_SHARE = 0.5  # of a list's lines, with a mark between the term and the number
_MANY_LINES = 8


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
    """Drops the terms' weights.

    After a mere space, a number may be part of a name, as in `Apollo 13`.

    It is a weight if every line has one, and they look chosen: round, fractional or all alike.
    """
    found = pc.extract_regex(documents.lines, _WEIGHTED)
    has_number = to_numpy(found.is_valid())
    if not has_number.any():
        return documents
    owners = np.arange(len(documents.lengths)).repeat(documents.lengths)

    def count(mask: NDArray[np.bool_]) -> NDArray[np.float64]:
        return np.bincount(owners, mask, len(documents.lengths)).astype(np.float64)

    weights = to_numpy(pc.struct_field(found, "weight").fill_null("0").cast(pa.float64()))
    marks = pc.utf8_trim(pc.struct_field(found, "mark").fill_null(""), " ")
    has_mark = to_numpy(pc.not_equal(marks, ""))
    looks_chosen = (weights % 5 == 0) | (weights % 1 != 0) | (weights < 0)
    looks_chosen |= (weights == np.roll(weights, 1)) | (weights == np.roll(weights, -1))
    n_lines = count(to_numpy(pc.binary_length(documents.lines)) > 0)
    is_even = (count(has_number) == n_lines) & (n_lines > 1)
    is_even &= (count(has_number & looks_chosen) == n_lines) | (n_lines >= _MANY_LINES)
    is_marked = count(has_mark) >= _MARKED_SHARE * n_lines
    is_weighted = (has_number & is_even[owners]) | (has_mark & is_marked[owners])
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
