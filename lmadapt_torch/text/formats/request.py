"""What every corpus format's reader is asked for."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.files import Block, blocks
from lmadapt_torch.files.columns import Columns
from lmadapt_torch.tensors import batches, from_host, lengths_to_offsets
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.options import DEFAULT_OPTIONS, ReadOptions


@dataclass(frozen=True)
class ReadRequest:
    """Every rank goes through the same blocks, but parses and keeps only its share of each."""

    fields: tuple[str, ...]  # the first holds the text
    options: ReadOptions = DEFAULT_OPTIONS
    group: ProcessGroup = SINGLE_PROCESS
    whole_documents: bool = True  # if not, plain text may be cut at any line
    may_cut: bool = False  # whether a very long document of plain text may be, to bound memory
    splits_lines: bool = True  # if not, one of a `Documents`' lines may hold several

    @property
    def keys(self) -> list[str]:
        """What the files call the fields."""
        text_key = self.options.text_field
        return [str(text_key) if text_key and name == "text" else name for name in self.fields]

    def documents(self, columns: Columns, path: Path) -> Documents:
        named = {name: columns[key] for name, key in zip(self.fields, self.keys, strict=True)}
        texts = named.pop(self.fields[0])
        if self.splits_lines or self.options.document_per == "line":
            return Documents.of_texts(texts, named, str(path))
        return replace(Documents.of_lines(texts, str(path)), fields=named)

    def local_lines(self, block: Block) -> Block:
        """This rank's share of the block's lines."""
        if self.group.size == 1:
            return block
        data = block.data
        share = self.group.local_slice(len(block.data))

        def next_line_start(offset: int) -> int:
            if offset == 0:
                return 0
            end = data.find(b"\n", offset - 1)
            return len(data) if end < 0 else end + 1

        start = next_line_start(share.start)
        stop = next_line_start(share.stop)
        return Block(block.path, data[start:stop], block.line + data.count(b"\n", 0, start))

    def local_slices(self, sizes: NDArray[np.int64]) -> list[slice]:
        """Items of these sizes in one or more blocks, and this rank's share of each block."""
        spans = batches(lengths_to_offsets(from_host(sizes)), blocks.BLOCK_BYTES) or [(0, 0)]
        shares = ((first, self.group.local_slice(last - first)) for first, last in spans)
        return [slice(first + share.start, first + share.stop) for first, share in shares]
