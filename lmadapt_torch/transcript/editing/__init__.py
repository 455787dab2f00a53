"""Changing words in a transcript's file, while every other byte of it stays."""

from lmadapt_torch.transcript.editing.editable import Editable
from lmadapt_torch.transcript.editing.reading import TranscriptsSource, read_editables
from lmadapt_torch.transcript.editing.tracks import Track

__all__ = ["Editable", "Track", "TranscriptsSource", "read_editables"]
