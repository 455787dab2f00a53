"""Plain text: a sentence a line, with blank lines between documents."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.corpora.options import ReadRequest
from lmadapt_torch.files import Block, TextFile
from lmadapt_torch.files.strings import (
    buffers_of,
    from_buffers,
    split_lines,
    string_array,
    to_numpy,
    without_empty,
)
from lmadapt_torch.tensors import map_ahead
from lmadapt_torch.text.documents import LONGEST_DOCUMENT, Documents


def read_plain(file: TextFile, request: ReadRequest, as_one: bool = False) -> Iterator[Documents]:
    """`as_one` has blank lines end no document."""
    if request.options.blank_lines or request.options.document_per == "line":
        return _with_blank_lines(file, request)
    if request.whole_documents:
        return _whole_documents(file, request, as_one)
    return _by_block(file, request)


def _by_block(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    """This rank's lines of each block, as one document."""
    for block in file.blocks():
        data = request.local_lines(block).data
        if request.splits_lines:
            lines = split_lines(data)
        else:
            lines = from_buffers(np.frombuffer(data, np.uint8), np.array([0, len(data)]))
        yield Documents(lines, np.array([len(lines)]), {}, str(file.path))


def _whole_documents(file: TextFile, request: ReadRequest, as_one: bool) -> Iterator[Documents]:
    held = [string_array([])]  # the lines of a document that may go on in the next block
    was_cut = False  # whether its earlier lines have been given out already
    after_blank = False

    def share(lines: pa.Array, lengths: NDArray[np.int64]) -> Documents:
        documents = Documents(lines, lengths[lengths > 0], {}, str(file.path))
        if request.may_cut:
            documents = documents.in_passages(continued=was_cut and bool(lengths[0]))
        return documents.local_share(request.group)

    for lines, filled in map_ahead(_filled_lines, file.blocks(), workers=file.threads):
        after_blanks = np.append(after_blank, ~filled) & (not as_one)
        starts = np.flatnonzero(after_blanks[:-1][filled])  # of documents, among the filled lines
        after_blank = after_blanks[-1]
        if len(starts):
            before = sum(map(len, held))
            done = pa.concat_arrays([*held, lines[: starts[-1]]])
            held = []
            yield share(done, np.diff(starts + before, prepend=0))
            lines = lines[starts[-1] :]
            was_cut = False
        held.append(lines)
        if request.may_cut and sum(len(buffers_of(part)[0]) for part in held) > LONGEST_DOCUMENT:
            done = pa.concat_arrays(held)
            held = [string_array([])]
            yield share(done, np.array([len(done)]))
            was_cut = True
    last = pa.concat_arrays(held)
    yield share(last, np.array([len(last)]))


def _filled_lines(block: Block) -> tuple[pa.Array, NDArray[np.bool_]]:
    """The block's lines that are not blank, and True [lines] for each of those."""
    lines = split_lines(block.data)
    n_lines = len(lines) - block.data.endswith(b"\n")  # a last line end begins no line
    return without_empty(lines), to_numpy(pc.binary_length(lines))[:n_lines] > 0


def _with_blank_lines(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    by_line = request.options.document_per == "line"
    for block in file.blocks() if by_line or not request.whole_documents else [file.read()]:
        lines = split_lines(block.data.removesuffix(b"\n")) if block.data else string_array([])
        documents = Documents.of_lines(lines, str(file.path))
        if not by_line:
            filled = np.flatnonzero(to_numpy(pc.binary_length(lines)))
            starts = filled[1:][np.diff(filled) > 1]
            documents = replace(documents, lengths=np.diff(starts, prepend=0, append=len(lines)))
        yield documents.local_share(request.group)
