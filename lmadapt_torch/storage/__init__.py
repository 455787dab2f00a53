"""The stored form of models and rerankers: its schema, codec, folders and migrations."""

from lmadapt_torch.storage.folder import check_destination, load, save
from lmadapt_torch.storage.migrations import compacted
from lmadapt_torch.storage.schema import MODEL, RERANKER
