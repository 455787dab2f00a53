"""The reader of each corpus format, and choosing one for a file."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa

from lmadapt_torch.corpora.options import ReadRequest
from lmadapt_torch.corpora.plain import read_plain
from lmadapt_torch.corpora.tables import read_csv, read_jsonl_corpus, read_kaldi_text, read_parquet
from lmadapt_torch.errors import notice
from lmadapt_torch.files import Lines, TextFile
from lmadapt_torch.files.paths import file_id, plain_name
from lmadapt_torch.files.strings import normalise_text, string_array
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.transcript.formats.detection import (
    RECORDING_FORMATS,
    detected_format,
    named_format,
    read_recording,
)
from lmadapt_torch.transcript.formats.kaldi import begins_with_ids, is_data_folder
from lmadapt_torch.transcript.formats.nist import ctm_sentences, read_stm, read_trn, without_markup
from lmadapt_torch.transcript.formats.utterances import UtteranceLines

Reader = Callable[[TextFile, ReadRequest], Iterator[Documents]]
PLAIN_AS_IT_IS = " To read it as plain text all the same, give --corpus-format text."
RECORD_FORMATS = ("jsonl", "csv", "parquet")  # These can be large, so they are read in blocks.


def read_file(path: Path, request: ReadRequest) -> Iterator[Documents]:
    options = request.options
    file = options.open(path)
    format = options.corpus_format or corpus_format(file)
    if options.text_field and not options.corpus_format and format not in RECORD_FORMATS:
        notice(f"{file.path} has no keys or columns, so --text-field does not apply to it.")
    return read_with(READERS[format], file, request)


def read_with(reader: Reader, file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    """Yields what the reader does, in the documents that `document_per` asks for."""
    options = request.options
    name = str(file.path)
    if options.document_per == "file":
        own_id = name.encode(errors="replace").decode()
        if reader is read_plain and request.may_cut:
            for part in read_plain(file, request, as_one=True):
                ids = string_array([own_id] * len(part.lengths))
                yield replace(part, fields=part.fields | {"id": ids})
            return
        alone = ReadRequest(request.fields, replace(options, document_per=None))
        whole = Documents.concatenate(list(reader(file, alone)), name)
        yield whole.as_one(own_id).local_share(request.group)
        return
    blocks = reader(file, request)
    yield from map(Documents.by_line, blocks) if options.document_per == "line" else blocks


def corpus_format(file: TextFile) -> str:
    """Tells the format by the file's name, or else by its start.

    Only a file named `text` is taken for Kaldi's, since prose must never lose its first words.
    """
    if format := detected_format(file, PLAIN_AS_IT_IS):
        if format in ("ctm", "stm", "trn") and named_format(file.path) is None:
            notice(f"{file.path} is read as {format}, so only its words count.{PLAIN_AS_IT_IS}")
        return format
    if not begins_with_ids(file.peek()):
        return "text"
    if plain_name(file.path).lower() != "text":
        notice(f"{file.path}: if its lines begin with ids, give --corpus-format kaldi.")
        return "text"
    if not is_data_folder(file.path.parent):
        notice(f"{file.path} is read as Kaldi text, without the id that begins each line.")
    return "kaldi"


def one_document(lines: pa.Array, file: TextFile) -> Documents:
    """Returns lines that are yet to be normalised as a document, which is named for the file."""
    lines = normalise_text(lines, compose=file.compose)
    return Documents.of_lines(lines, str(file.path)).as_one(file_id(file.path))


def _read_speech(format: str, file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    sentences = string_array(read_recording(file, format).sentences())
    yield one_document(sentences, file).local_share(request.group)


def _read_nist(
    read: Callable[[Lines], UtteranceLines], file: TextFile, request: ReadRequest
) -> Iterator[Documents]:
    found = read(Lines.read([file]))
    if read is not ctm_sentences:
        found = found._replace(texts=without_markup(found.texts))
    yield found.documents(str(file.path)).local_share(request.group)


READERS: dict[str, Reader] = {
    "text": read_plain,
    "jsonl": read_jsonl_corpus,
    "csv": read_csv,
    "parquet": read_parquet,
    "kaldi": read_kaldi_text,
    "trn": partial(_read_nist, read_trn),
    "stm": partial(_read_nist, read_stm),
    "ctm": partial(_read_nist, ctm_sentences),
    **{format: partial(_read_speech, format) for format in RECORDING_FORMATS},
}
