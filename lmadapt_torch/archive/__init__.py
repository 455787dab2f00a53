"""A user's documents, indexed once, from which a first pass retrieves its own notes."""

from lmadapt_torch.archive.archive import Archive
from lmadapt_torch.archive.found import ArchiveDocument, FoundNotes, Retrieved
from lmadapt_torch.archive.index import ArchiveIndex
from lmadapt_torch.archive.settings import FOR_NGRAMS, ArchiveSettings, for_terms

__all__ = [
    "FOR_NGRAMS",
    "Archive",
    "ArchiveDocument",
    "ArchiveIndex",
    "ArchiveSettings",
    "FoundNotes",
    "Retrieved",
    "for_terms",
]
