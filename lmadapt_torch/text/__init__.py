"""Documents to a `Corpus` of word ids: corpus formats, tokenizers, vocabulary, tags."""

from lmadapt_torch.text.corpus import Corpus, TagRole, histories, oov_to_unk, previous_words
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.encoder import TextEncoder
from lmadapt_torch.text.formats.options import DEFAULT_OPTIONS, Reading, ReadOptions
from lmadapt_torch.text.notes.by_id import DocNotesSource, read_doc_notes
from lmadapt_torch.text.notes.kinds import Prose, TermList
from lmadapt_torch.text.sources import Source, read_documents
from lmadapt_torch.text.string_table import StringTable
from lmadapt_torch.text.tags import TagSettings, tagged
from lmadapt_torch.text.token_ids import encode
from lmadapt_torch.text.tokenizers import SentencePieceSettings, Tokenizer, TokenizerName
from lmadapt_torch.text.vocabulary import (
    END,
    SPECIAL_TOKENS,
    START,
    UNKNOWN,
    Vocabulary,
    VocabularySettings,
    choose_vocabulary,
)

__all__ = [
    "DEFAULT_OPTIONS",
    "END",
    "SPECIAL_TOKENS",
    "START",
    "UNKNOWN",
    "Corpus",
    "DocNotesSource",
    "Documents",
    "Prose",
    "ReadOptions",
    "Reading",
    "SentencePieceSettings",
    "Source",
    "StringTable",
    "TagRole",
    "TagSettings",
    "TermList",
    "TextEncoder",
    "Tokenizer",
    "TokenizerName",
    "Vocabulary",
    "VocabularySettings",
    "choose_vocabulary",
    "encode",
    "histories",
    "oov_to_unk",
    "previous_words",
    "read_doc_notes",
    "read_documents",
    "tagged",
]
