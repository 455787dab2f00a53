"""Plain text: a sentence a line, with blank lines between documents."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.files import TextFile
from lmadapt_torch.files.strings import split_lines, string_array, to_numpy, without_empty
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.request import ReadRequest


def read_plain(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    held, after_blank = [string_array([])], False  # the lines of a document that may go on
    name = str(file.path)
    if request.options.blank_lines or request.options.document_per == "line":
        yield from _with_blank_lines(file, request)
        return
    for block in file.blocks():
        lines = split_lines((block if request.whole_documents else request.local_lines(block)).data)
        if not request.whole_documents:
            yield Documents(lines, np.array([len(lines)]), {}, name)
            continue
        filled = to_numpy(pc.binary_length(lines))[: len(lines) - block.data.endswith(b"\n")] > 0
        after_blanks = np.append(after_blank, ~filled)
        starts, after_blank = np.flatnonzero(after_blanks[:-1][filled]), after_blanks[-1]
        lines = without_empty(lines)
        if len(starts):
            before = sum(map(len, held))
            done, held = pa.concat_arrays([*held, lines[: starts[-1]]]), []
            lengths, lines = np.diff(starts + before, prepend=0), lines[starts[-1] :]
            yield Documents(done, lengths[lengths > 0], {}, name).local_share(request.group)
        held.append(lines)
    if request.whole_documents:
        last = pa.concat_arrays(held)
        lengths = np.array([len(last)] if len(last) else [], np.int64)
        yield Documents(last, lengths, {}, name).local_share(request.group)


def _with_blank_lines(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    by_line = request.options.document_per == "line"
    for block in file.blocks() if by_line else [file.read()]:
        lines = split_lines(block.data.removesuffix(b"\n"))[: len(block.data)]
        documents = Documents.of_lines(lines, str(file.path))
        if not by_line:
            filled = np.flatnonzero(to_numpy(pc.binary_length(lines)))
            starts = filled[1:][np.diff(filled) > 1]
            documents = replace(documents, lengths=np.diff(starts, prepend=0, append=len(lines)))
        yield documents.local_share(request.group)
