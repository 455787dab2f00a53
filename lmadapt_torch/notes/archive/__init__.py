"""Notes that are retrieved from a user's own documents."""

from lmadapt_torch.notes.archive.archive import Archive
from lmadapt_torch.notes.archive.found import ArchiveDocument, FoundNotes, Retrieved
from lmadapt_torch.notes.archive.index import ArchiveIndex
from lmadapt_torch.notes.archive.ranking import FOR_NGRAMS, ArchiveSettings, for_terms
