"""Bytes to lines and records: compression, character sets, tables, atomic writes."""

from lmadapt_torch.files.atomic import atomic_path, check_output, open_output
from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.lines import Lines
from lmadapt_torch.files.paths import FilePath
from lmadapt_torch.files.read_options import Reading, reads_text

__all__ = [
    "Block",
    "FilePath",
    "Lines",
    "Reading",
    "atomic_path",
    "check_output",
    "open_output",
    "reads_text",
]
