"""Glossaries that are kept as tables: CSV, TSV and xlsx. Each column of text is a document."""

import csv
import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from io import StringIO

import numpy as np

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.csv_tables import separated
from lmadapt_torch.files.paths import file_id
from lmadapt_torch.files.strings import normalise_text, string_array
from lmadapt_torch.notes.cleaning import sounds_like, weights_notice
from lmadapt_torch.notes.formats.office import xlsx_sheets
from lmadapt_torch.notes.kinds import KIND_FIELD, LIST, PROSE
from lmadapt_torch.text.documents import Documents

Rows = Sequence[Sequence[str]]

# What a header may call each kind of column, without spaces and in lower case.
_TERM = "term|phrase|(key|hot)?word|spelling|form|text|name"
_HEADERS = {
    "terms": "term|phrase|(key|hot)?word|entry|acronym|abbreviation|vocabulary|glossary|begriff"
    "|terme|término",
    "right": f"(right|correct(ed)?|preferred|canonical|proper)({_TERM})?|correction|fix|richtig"
    "|replace(ment|with)|(display(ed)?|written|write)as|shouldbe|spelling",
    "sounds": "soundslike|pronunciation|pronounced(as)?|(mis)?heard(as)?|spoken(as|form)?|falsch"
    f"|(wrong|incorrect|misspel(led|t))({_TERM})?|misspelling|mistake|typo|find|aussprache"
    "|(mis)?transcribedas",
    "names": "(full|first|last|given|family|sur|product|company|brand)?name|nom|nombre|product"
    "|company|person|speaker|attendee|alias|synonym",
    "prose": "definition|description|meaning|explanation|note|comment|example|context|text",
    "weights": "weight|boost|score|bias|intensity",
    "labels": "category|type|kind|group|section|topic|tag|role|department|team",
    "unused": "id|no|nr|number|ipa|url|link|email|phone|date|count|frequency",
}
_OF_TERMS = ("right", "terms", "names")  # the first that a table has is paired with its sounds
# How each kind of column is read, if it is. None leaves that to the column's words.
_KINDS: dict[str | None, str | None] = {
    "right": LIST,
    "terms": LIST,
    "names": LIST,
    "prose": PROSE,
    "labels": None,
    None: None,
}
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")
_ERROR_VALUE = re.compile(r"#(N/A|NAME\?|(REF|VALUE|DIV/0|NULL|NUM|SPILL|CALC)!)")
_TITLE_ROWS = 5  # the header may come after so many
_TERM_WORDS = 4  # the most in the mean cell of a column of terms
_SAMPLE_ROWS = 50
_RESPELLED = 0.55  # the mean likeness of two columns that spell the same terms in two ways


def names_terms(first: Block) -> bool:
    """Whether a CSV file's first line makes it a glossary, although it has a column `text`."""
    text, separator = separated(first)
    return "terms" in map(_role, text.lstrip("\n").partition("\n")[0].split(separator))


def read_csv_glossary(file: TextFile) -> Documents:
    text, separator = separated(file.read())
    reader = csv.reader(StringIO(text), delimiter=separator, strict=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        if separator != "\t":
            raise LmadaptError(
                f"{file.path}:{reader.line_num}: this cannot be read as CSV ({error}). Close each "
                'quote, and double one within a value as "".'
            ) from error
        rows = [line.split("\t") for line in text.split("\n")]  # its quotes are only text
    filled = list(filter(any, rows))
    if (
        filled
        and len(filled[0]) == 1
        and _role(filled[0][0]) in _OF_TERMS
        and not any(map(_is_header, filled[1 : _TITLE_ROWS + 1]))
    ):
        rows = [[separator.join(row)] for row in rows]  # one column needs no quotes
    return _documents([rows], file)


def read_xlsx_glossary(file: TextFile) -> Documents:
    return _documents(xlsx_sheets(file), file)


def _documents(tables: Sequence[Rows], file: TextFile) -> Documents:
    columns = [column for rows in tables for column in _text_columns(rows, file)]
    cells = string_array(cell for _, column in columns for cell in column)
    return Documents(
        lines=normalise_text(cells, compose=file.compose),
        lengths=np.array([len(column) for _, column in columns], np.int64),
        fields={
            "id": string_array([file_id(file.path)] * len(columns)),
            KIND_FIELD: string_array(kind for kind, _ in columns),
        },
        name=str(file.path),
    )


def _text_columns(rows: Rows, file: TextFile) -> list[tuple[str | None, list[str]]]:
    """Returns each with its kind, where the table shows it."""
    rows = list(filter(any, ([_tidied(cell) for cell in row] for row in rows)))
    width = max(map(len, rows), default=0)
    rows = [[*row, *[""] * (width - len(row))] for row in rows]
    header = _header_row(rows)
    names = [""] * width if header is None else rows[header]
    body = rows if header is None else rows[header + 1 :]
    columns = [[row[number] for row in body] for number in range(width)]
    roles = _roles(names, columns, file)
    if "weights" in roles:
        weights_notice(file.path)
    for number in (number for number, role in enumerate(roles) if role == "sounds"):
        paired = _paired_column(names, roles, number, file)
        columns[paired] = list(map(_with_sounds, columns[paired], columns[number]))

    found = [
        (_KINDS[role], each) for role, each in zip(roles, columns, strict=True) if role in _KINDS
    ]
    titles = [cell for row in rows[: header or 0] for cell in row]
    return [
        (kind, list(filter(None, each))) for kind, each in [*found, (None, titles)] if any(each)
    ]


def _tidied(cell: str) -> str:
    text = " ".join(cell.replace("\0", "").split())
    return "" if _ERROR_VALUE.fullmatch(text) else text


def _roles(names: Sequence[str], columns: Rows, file: TextFile) -> list[str | None]:
    """Where no header names the terms, the first column of short texts has them."""
    roles = list(map(_role, names))
    for number, column in enumerate(columns):
        if roles[number] is None and not _has_text(column):
            is_last = 0 < number == len(columns) - 1
            roles[number] = "weights" if is_last and any(column) and not any(names) else "unused"
    unknown = [n for n, role in enumerate(roles) if role is None and _is_short(columns[n])]
    if not unknown or not set(roles).isdisjoint(_OF_TERMS):
        return roles
    if len(unknown) > 1 and (
        "sounds" in roles or _are_respelled(*(columns[n] for n in unknown[:2]))
    ):
        raise LmadaptError(
            f"{file.path}: which column has the right spellings? Head it 'term', and any that has "
            "wrong ones 'sounds like'."
        )
    roles[unknown[0]] = "terms"
    return roles


def _paired_column(
    names: Sequence[str], roles: list[str | None], sounds: int, file: TextFile
) -> int:
    """Returns the number of the column whose terms sound as that column says."""
    role = next((role for role in _OF_TERMS if role in roles), None)
    if role is None or roles.count(role) > 1:
        raise LmadaptError(
            f"{file.path}: which column does '{names[sounds]}' go with? Head that one 'right'."
        )
    return roles.index(role)


def _with_sounds(term: str, sounds: str) -> str:
    """A term that has sounds from an earlier column gets these too."""
    bare, _, earlier = term.removesuffix(")").partition(" (sounds like: ")
    if not (term and sounds):
        return term
    return sounds_like(bare, f"{earlier}, {sounds}") if earlier else sounds_like(term, sounds)


def _are_respelled(first: Sequence[str], second: Sequence[str]) -> bool:
    pairs = list(filter(all, zip(first, second, strict=True)))[:_SAMPLE_ROWS]
    likeness = [SequenceMatcher(None, one.lower(), other.lower()).ratio() for one, other in pairs]
    return sum(likeness) > _RESPELLED * len(pairs)


def _header_row(rows: Rows) -> int | None:
    """Returns an early row that is one; or the first after any titles, if it may be one.

    A title fills one cell. A first cell such as "Bias" or "Date" may well be a term.
    """
    for number, row in enumerate(rows[: _TITLE_ROWS + 1]):
        if _is_header(row):
            return number
    widths = [sum(map(bool, row)) for row in rows[: _TITLE_ROWS + 1]]
    first = next((number for number, width in enumerate(widths) if width > 1), 0)
    roles = list(map(_role, rows[first])) if rows else [None]
    is_named = roles[0] in ("terms", "names") or any(roles[1:])
    if is_named and set(roles) != {"weights"}:
        return first
    if rows and _role(rows[0][0]) in ("terms", "names"):
        return 0
    if len(rows) > 2 and any(
        _has_text(column[:1]) and all(map(_NUMBER.fullmatch, column[1:]))
        for column in zip(*rows, strict=True)
    ):
        return 0
    return None


def _is_header(row: Sequence[str]) -> bool:
    """Whether it names two columns, and one of them has terms or their sounds."""
    roles = list(filter(None, map(_role, row)))
    return len(roles) > 1 and not set(roles).isdisjoint((*_OF_TERMS, "sounds"))


def _role(header: str) -> str | None:
    """A remark in brackets, such as "(optional)", is no part of the name."""
    name = re.sub(r"[(\[].*|[\W_]", "", header.lower())
    return next(
        (role for role, names in _HEADERS.items() if re.fullmatch(f"({names})s?", name)), None
    )


def _has_text(column: Sequence[str]) -> bool:
    return any(character.isalpha() for cell in column for character in cell)


def _is_short(column: Sequence[str]) -> bool:
    return sum(len(cell.split()) for cell in column) <= _TERM_WORDS * sum(map(bool, column))
