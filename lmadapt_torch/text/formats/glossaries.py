"""Glossaries that are kept as tables: CSV, TSV and xlsx. Each column of text is a document."""

import csv
import re
from collections.abc import Sequence
from io import StringIO

import numpy as np

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.csv_tables import separator_of
from lmadapt_torch.files.strings import normalise_text, string_array
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.office import xlsx_sheets
from lmadapt_torch.text.formats.utterances import file_id
from lmadapt_torch.text.notes.glossary import sounds_like, weights_notice
from lmadapt_torch.text.notes.kinds import KIND_FIELD, LIST, PROSE

Rows = Sequence[Sequence[str]]

# What a header may call each kind of column, without spaces and in lower case.
_HEADERS = {
    "terms": "term|phrase|(key|hot)?word|entry|(full|first|last|given|family|sur)?name|acronym"
    "|abbreviation|vocabulary|glossary|begriff|terme|término|nom|nombre",
    "sounds": "soundslike|pronunciation|pronounced|(mis)?heardas|spoken(as|form)?",
    "prose": "definition|description|meaning|explanation|note|comment|example|context",
    "weights": "weight|boost|score|bias",
    "unused": "id|no|nr|number|ipa|url|link|email|phone|date|count|frequency",
}
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")
_TITLE_ROWS = 5  # the header may come after so many
_TERM_WORDS = 4  # the most in the mean cell of a column of terms


def read_csv_glossary(file: TextFile) -> Documents:
    whole = file.read()
    text = re.sub(r'\A"?sep=."?\n', "", whole.data.decode())
    separator = separator_of(whole)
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
    """Each with its kind, where the table shows it. The first short column holds the terms."""
    rows = [[" ".join(cell.replace("\0", "").split()) for cell in row] for row in rows]
    rows = list(filter(any, rows))
    width = max(map(len, rows), default=0)
    rows = [[*row, *[""] * (width - len(row))] for row in rows]
    header = _header_row(rows)
    roles = list(map(_role, [""] * width if header is None else rows[header]))
    body = rows if header is None else rows[header + 1 :]
    columns = [[row[number] for row in body] for number in range(width)]

    for number, column in enumerate(columns):
        if roles[number] is None and not _has_text(column):
            is_last = 0 < number == width - 1
            roles[number] = "weights" if header is None and is_last and any(column) else "unused"
        elif roles[number] is None and "terms" not in roles and _is_short(column):
            roles[number] = "terms"
    if "weights" in roles:
        weights_notice(file.path)
    if "terms" in roles and "sounds" in roles:
        terms = roles.index("terms")
        pairs = zip(columns[terms], columns[roles.index("sounds")], strict=True)
        columns[terms] = [sounds_like(*pair) if all(pair) else pair[0] for pair in pairs]

    kinds = {"terms": LIST, "prose": PROSE, None: None}
    found = [
        (kinds[role], each) for role, each in zip(roles, columns, strict=True) if role in kinds
    ]
    titles = [cell for row in rows[: header or 0] for cell in row]
    return [
        (kind, list(filter(None, each))) for kind, each in [*found, (None, titles)] if any(each)
    ]


def _header_row(rows: Rows) -> int | None:
    """An early row that names two columns; or the first, if it names one or tops some numbers.

    A first cell such as "Bias" or "Date" names nothing by itself, as it may well be a term.
    """
    roles = [list(map(_role, row)) for row in rows[: _TITLE_ROWS + 1]]
    for number, own in enumerate(roles):
        if sum(map(bool, own)) > 1:
            return number
    widths = [sum(map(bool, row)) for row in rows[: len(roles)]]
    first = widths.index(max(widths)) if widths and widths[0] == 1 else 0  # after any title
    if roles and (roles[first][0] == "terms" or any(roles[first][1:])):
        return first
    if len(rows) > 2 and any(
        _has_text(column[:1]) and all(map(_NUMBER.fullmatch, column[1:]))
        for column in zip(*rows, strict=True)
    ):
        return 0
    return None


def _role(header: str) -> str | None:
    name = re.sub(r"[\W_]", "", header.lower())
    return next(
        (role for role, names in _HEADERS.items() if re.fullmatch(f"({names})s?", name)), None
    )


def _has_text(column: Sequence[str]) -> bool:
    return any(character.isalpha() for cell in column for character in cell)


def _is_short(column: Sequence[str]) -> bool:
    return sum(len(cell.split()) for cell in column) <= _TERM_WORDS * sum(map(bool, column))
