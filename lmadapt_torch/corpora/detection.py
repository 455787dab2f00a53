"""Reading a file or a folder of a corpus, by the reader of each file's format."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pyarrow as pa

from lmadapt_torch.corpora.options import ReadRequest
from lmadapt_torch.corpora.plain import read_plain
from lmadapt_torch.corpora.records import read_csv, read_jsonl_corpus, read_kaldi_text, read_parquet
from lmadapt_torch.errors import notice
from lmadapt_torch.files import Lines, TextFile
from lmadapt_torch.files.paths import file_id, file_size, files_in, plain_name
from lmadapt_torch.files.strings import normalise_text, string_array
from lmadapt_torch.progress import progress
from lmadapt_torch.text.documents import LONGEST_DOCUMENT, Documents
from lmadapt_torch.transcript.formats.detection import (
    RECORDING_FORMATS,
    detected_format,
    named_format,
    read_recording,
)
from lmadapt_torch.transcript.formats.nist import ctm_sentences, read_stm, read_trn, without_markup
from lmadapt_torch.transcript.formats.utterances import (
    UtteranceLines,
    begins_with_ids,
    is_data_folder,
    transcript_files,
)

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


def read_folder(folder: Path, request: ReadRequest) -> Iterator[Documents]:
    if is_data_folder(folder):
        yield from read_file(folder / "text", request)
        return
    paths = transcript_files(folder, files_in(folder))
    options = request.options
    kinds = [options.corpus_format or named_format(path) for path in paths]
    has_records = np.array([kind in RECORD_FORMATS for kind in kinds], bool)
    sizes = np.array([file_size(path) for path in paths], np.int64)
    is_long = (sizes > LONGEST_DOCUMENT) & ~has_records & request.may_cut
    is_small = ~(has_records | is_long)
    small = list(compress(paths, is_small))
    for part in progress(request.local_slices(sizes[is_small]), "reading"):
        yield _whole_files(folder, small[part], ReadRequest(request.fields, options))
    for path in compress(paths, is_long):
        by_file = replace(options, document_per=options.document_per or "file")
        yield from read_file(path, replace(request, options=by_file))
    for path in compress(paths, has_records):
        yield from read_file(path, request)


def _whole_files(folder: Path, paths: list[Path], request: ReadRequest) -> Documents:
    options = request.options
    names = []
    texts = []
    others: list[Documents] = []
    for path in paths:
        file = options.open(path)
        format = options.corpus_format or detected_format(file, PLAIN_AS_IT_IS)
        if format is None or format == "text":
            texts.append(file.read().data.removesuffix(b"\n"))
            names.append(name_in(folder, path))
        else:
            others += read_with(READERS[format], file, request)
    plain = Documents.of_texts(
        string_array(texts), {"id": normalise_text(string_array(names))}, str(folder)
    )
    return Documents.concatenate(
        [plain.by_line() if options.document_per == "line" else plain, *others], str(folder)
    )


def name_in(folder: Path, path: Path) -> str:
    return "/".join(path.parts[len(folder.parts) :]).encode(errors="replace").decode()
