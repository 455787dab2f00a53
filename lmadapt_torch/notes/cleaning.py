"""Raw lines to sentences: without links and list marks, and with wrapped lines joined."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import STRING, buffers_of, join, string_array, to_numpy
from lmadapt_torch.notes.kinds import KIND_FIELD, SOUNDS_FIELD
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.tokenizers import ABBREVIATION
from lmadapt_torch.text.wrapping import joined, line_measures, wrapping_width

LINK = r"(?i)\b(?:[a-z][a-z0-9+]*://|www\.|mailto:)\S+|[\pL\d._%+-]+@[\pL\d-]+\.[\pL.]+"
BROKEN = "\xad"  # stands where a word was broken over two lines
_LIST_MARKS = (
    r"^\s*(?:(?:[-*+•◦▪‣·–—>#]+|\(?(?:\d{1,2}(?:\.\d+)*|[a-z]|[ivx]+)[.)]|\[[ xX]?\])\s+)+"
)
_DOMAIN = "(?:com|org|net|io|gov|edu)"
_SCRAPS = (
    (r"\[([^\[\]]*)\]\([^()\s]*\)", r"\1"),  # Markdown's links, in a plain file
    (LINK, ""),
    (rf"(?i)[\pL\d._-]+\.{_DOMAIN}/\S*|[^\s,;]+\.(?:pdf|docx?|pptx?|xlsx?|png|jpe?g)\b", ""),
    # A site's bare name is a term if it has a capital, as in ASP.NET, or a line to itself.
    (rf"([^\pL\d._-])[a-z\d._-]+\.{_DOMAIN}\b|^[a-z\d._-]+\.{_DOMAIN}\b(\W+\pL)", r"\1\2"),
    (r"[\x{200B}\x{FEFF}]", ""),
    (r"[\pZ\p{Cc}\p{Co}]", " "),
    (_LIST_MARKS, ""),
    (r"(?i)\b(?:e\.g|i\.e|cf|et al)\.,?", ""),
)
_SENTENCE_ENDS = (
    *[(ABBREVIATION, r"\1\2 \3")] * 2,  # again, for the second of two in a row
    (r"""([.!?…]+["'”’»)\]]*)\s+([^\p{Ll}\s])""", "\\1\n\\2"),
    (r"([。！？])", "\\1\n"),
)
_LISTING = r"^(?:(?:[^\s,;:]+ ){0,3}[^\s,;:]+[,;:] ){4,}(?:\S+ ){0,3}\S+$"  # names between commas
_ESCAPE = (
    r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b[\]P^_][^\x07\x1b]*(?:\x07|\x1b\\)?|\x1b[ -/]*[0-~]"
)
_CONTROL = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\x{202A}-\x{202E}\x{2066}-\x{2069}]"
_FULL_LINE = 40  # characters
_ACCENTS = dict(zip("¨´˝ˆ˜ˇ˘˚", "\u0308\u0301\u030b\u0302\u0303\u030c\u0306\u030a", strict=True))
_LOOSE_ACCENT = rf"[{''.join(_ACCENTS)}]\pL"
_ELISION = re.compile(r"[cdjlmnost]|\w*qu|un|(?:al|dal|del|nel|sul)l", re.IGNORECASE)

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


def without_controls(lines: pa.Array) -> pa.Array:
    """Drops what would steer a terminal, or turn the direction of the text after it."""
    if not pc.match_substring_regex(lines, _CONTROL).true_count:
        return lines
    return pc.replace_substring_regex(pc.replace_substring_regex(lines, _ESCAPE, ""), _CONTROL, " ")


def with_whole_accents(lines: pa.Array) -> pa.Array:
    """Joins an accent to the letter after it, where a PDF from TeX has them apart: Schr¨odinger."""
    if not len(rows := pc.indices_nonzero(pc.match_substring_regex(lines, _LOOSE_ACCENT))):
        return lines

    def joined_accent(found: re.Match[str]) -> str:
        before, accent, letter = found.groups()
        if accent == "´" and (_ELISION.fullmatch(before) or letter not in "aeiouyıAEIOU"):
            return found[0]  # it stands for an apostrophe
        whole = unicodedata.normalize("NFC", letter.replace("ı", "i") + _ACCENTS[accent])
        return before + whole if len(whole) == 1 else found[0]

    pattern = re.compile(rf"([^\W\d]{{0,20}})([{''.join(_ACCENTS)}])([^\W\d])")
    mended = (pattern.sub(joined_accent, line) for line in lines.take(rows).to_pylist())
    return pc.replace_with_mask(
        lines, pc.match_substring_regex(lines, _LOOSE_ACCENT), string_array(mended)
    )


def sentences_of(documents: Documents, is_raw: NDArray[np.bool_]) -> Documents:
    """Cleans raw text into sentences.

    Only the documents where is_raw [documents] holds are changed.
    """
    before_item = np.roll(to_numpy(pc.match_substring_regex(documents.lines, _LIST_MARKS)), -1)
    documents = replace(documents, lines=_rewritten(documents, is_raw, _SCRAPS))
    documents = joined(
        documents, _goes_on(documents) & ~before_item & is_raw.repeat(documents.lengths)
    )
    lines = _rewritten(
        documents, is_raw, [(r"(\pL)[-\x{AD}] (\p{Ll})", rf"\1{BROKEN}\2"), *_SENTENCE_ENDS]
    )
    is_listing = pc.and_(
        pc.match_substring_regex(lines, _LISTING), is_raw.repeat(documents.lengths)
    )
    lines = pc.if_else(is_listing, pc.replace_substring_regex(lines, r"[,;:] ", "\n"), lines)
    pieces = pc.split_pattern(lines, "\n")
    return replace(
        documents,
        lines=pieces.flatten(),
        lengths=np.diff(to_numpy(pieces.offsets)[documents.offsets]),
    )


def _goes_on(documents: Documents) -> NDArray[np.bool_]:
    """True [lines] where a sentence runs on. Only text with capitals can show that."""

    def matching(pattern: str) -> NDArray[np.bool_]:
        return to_numpy(pc.match_substring_regex(documents.lines, pattern))

    lengths, needed = line_measures(documents.lines, documents.offsets)
    owners = np.arange(len(documents.lengths)).repeat(documents.lengths)
    n_sentences = np.bincount(owners, matching(r"\p{Lu}\p{Ll}.*[.!?]"), len(documents.lengths))
    is_prose = n_sentences[owners] > 0
    small_next = np.roll(matching(r"^\s*\p{Ll}"), -1)
    # A line that ends in a short word in lower case, such as "the", is no heading or list item.
    runs_on = (lengths >= _FULL_LINE) & (small_next | matching(r"(,| \p{Ll}{1,3})$")) & is_prose
    if width := wrapping_width(documents):
        runs_on |= needed > 0.75 * width
    broken = matching(r"\pL[-\x{AD}]$") & small_next
    return np.logical_and(needed > 0, broken | (runs_on & ~matching(r"[.!?:]\W*$")))


def _rewritten(
    documents: Documents, is_raw: NDArray[np.bool_], rules: Sequence[tuple[str, str]]
) -> pa.Array:
    lines = documents.lines
    for pattern, replacement in rules:
        lines = pc.replace_substring_regex(lines, pattern, replacement)
    return pc.if_else(
        is_raw.repeat(documents.lengths), pc.ascii_trim_whitespace(lines), documents.lines
    )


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
