"""Words and their readings, and the readings that are to be converted."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.corpora.options import DEFAULT_OPTIONS, ReadOptions
from lmadapt_torch.corpora.sources import Source, read_documents
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.files.csv_tables import CSV_SUFFIXES, has_column, list_columns
from lmadapt_torch.files.paths import content_suffix
from lmadapt_torch.files.strings import (
    STRING,
    collapse_spaces,
    join,
    remove_spaces,
    split_words,
    to_numpy,
)
from lmadapt_torch.text import Documents

READING = "reading"


class ReadingLexicon(NamedTuple):
    words: pa.Array  # [entries]
    readings: pa.Array  # [entries] without spaces


class Readings(NamedTuple):
    name: str
    ids: pa.Array  # [sentences]
    docs: pa.Array
    refs: pa.Array  # null where there is none
    typed: pa.Array  # without spaces


def read_lexicon(
    paths: Sequence[FilePath], options: ReadOptions = DEFAULT_OPTIONS
) -> ReadingLexicon:
    """Reads corpora whose `text` and `reading` match word for word, or lines of 'WORD READING'."""
    if not paths:
        raise LmadaptError("conversion needs a lexicon.")
    words, readings = zip(*(_entries(Path(path), options) for path in paths), strict=True)
    table = pa.table([pa.concat_arrays(words), pa.concat_arrays(readings)], ["word", READING])
    table = table.group_by(table.column_names).aggregate([])
    table = table.sort_by([(READING, "ascending"), ("word", "ascending")])
    return ReadingLexicon(table["word"].combine_chunks(), table[READING].combine_chunks())


def _entries(path: Path, options: ReadOptions) -> tuple[pa.Array, pa.Array]:
    file = TextFile(path, options.encoding)
    if content_suffix(path) in CSV_SUFFIXES and not has_column(file.peek(), "text"):
        options = replace(options, corpus_format="text")
        if (table := list_columns(file, ["word", READING])) is not None:
            return _of_lines(Documents.of_lines(join(table, "\t"), str(path)))
    documents = read_documents(path, options, [READING])
    if READING not in documents.fields:
        return _of_lines(documents)
    words, offsets = _words(documents)
    lengths = np.diff(offsets[documents.offsets])
    return words, documents.by_word(READING, lengths, lengths >= 0)


def _of_lines(documents: Documents) -> tuple[pa.Array, pa.Array]:
    quoted = pc.match_substring_regex(documents.lines, r'^("[^"\t]*"(\t"[^"\t]*")+)?$')
    if quoted.false_count == 0:  # as a spreadsheet saves tab-separated text
        documents = replace(documents, lines=pc.replace_substring(documents.lines, '"', ""))
    spaced = to_numpy(pc.match_substring_regex(documents.lines, r"^ *[^ \t]+ +[^ \t][^\t]*\t"))
    if spaced.any():
        word = documents.lines[spaced.argmax()].as_py().partition("\t")[0]
        raise LmadaptError(f"{documents.name}: the word '{word}' holds a space. Join or split it.")
    words, offsets = _words(documents)
    if (alone := np.diff(offsets) == 1).any():
        raise LmadaptError(f"{documents.name}: '{documents.lines[alone.argmax()]}' has no reading.")
    filled = documents.lines.filter(np.diff(offsets) > 0)
    filled = pc.replace_substring_regex(filled, r"^([^\t]+\t+[^\t]+)\t.*", r"\1")  # two columns
    rest = pc.replace_substring_regex(filled, r"^\S+", "", max_replacements=1)
    return words.take(offsets[:-1][np.diff(offsets) > 0]), remove_spaces(rest)


def _words(documents: Documents) -> tuple[pa.Array, NDArray[np.int64]]:
    words, offsets = split_words(documents.lines)
    if not len(words):
        raise LmadaptError(f"{documents.name}: the lexicon is empty.")
    return words, offsets


def read_readings(source: Source, options: ReadOptions = DEFAULT_OPTIONS) -> Readings:
    """Each line of a `reading`, or of plain text, with the same line of any `text` as reference."""
    documents = read_documents(source, options, ["text"], body=READING)
    owners = np.arange(len(documents.lengths)).repeat(documents.lengths)
    places = np.arange(len(owners)) - (documents.lengths.cumsum() - documents.lengths)[owners]
    texts = pc.split_pattern(documents.field("text"), "\n")
    docs = documents.names().take(owners)
    given = to_numpy(texts.is_valid())
    if (wrong := given & (np.diff(to_numpy(texts.offsets)) != documents.lengths)).any():
        raise LmadaptError(
            f"{documents.name}: in the document '{documents.names()[int(wrong.argmax())]}', "
            f'"text" and "{READING}" have different numbers of lines.'
        )
    lines = pa.array(to_numpy(texts.offsets)[owners] + places, mask=~given[owners])
    ids = join([docs, pa.array(places).cast(STRING)], "-")
    typed = remove_spaces(documents.lines)
    kept = to_numpy(pc.binary_length(typed)) > 0
    if not kept.any():
        raise LmadaptError(f"{documents.name}: there is nothing to convert.")
    columns = ids, docs, collapse_spaces(texts.flatten().take(lines)), typed
    return Readings(documents.name, *(column.filter(kept) for column in columns))
