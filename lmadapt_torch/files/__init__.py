"""Bytes to lines and records: compression, character sets, tables, atomic writes."""

from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.lines import Lines
from lmadapt_torch.files.outputs import atomic_path, check_output, checked_output, open_output
from lmadapt_torch.files.paths import FilePath
from lmadapt_torch.files.text_file import Bytes, TextFile, text_files
