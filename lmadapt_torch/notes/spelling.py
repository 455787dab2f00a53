"""Bringing notes to a model's spelling. A document that is in it already passes unchanged."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc

from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.files.strings import collapse_spaces, join_rows, split_words, to_numpy
from lmadapt_torch.notes.cleaning import sentences_of
from lmadapt_torch.notes.kinds import KIND_FIELD, LIST, NOTE_FIELDS, PROSE
from lmadapt_torch.notes.orthography import Orthography
from lmadapt_torch.notes.reading import read_notes
from lmadapt_torch.text import Corpus
from lmadapt_torch.text.diagnosis import describe_notes, token_unit
from lmadapt_torch.text.documents import LABEL_FIELD, Documents
from lmadapt_torch.text.scripts import letter_case
from lmadapt_torch.text.tokenizers import Tokenizer
from lmadapt_torch.text.vocabulary import SPECIAL_TOKENS, Vocabulary

_FOREIGN_SHARE = 0.01  # of a document's tokens
_FEWEST_TOKENS = 20  # to tell characters from short words


def orthography_of(vocabulary: Vocabulary, tokenizer: Tokenizer) -> Orthography:
    """It is worked out once for each model."""
    return _orthography(vocabulary, tokenizer.name)


@lru_cache(maxsize=4)
def _orthography(vocabulary: Vocabulary, tokenizer: str) -> Orthography:
    tokens = vocabulary.array[len(SPECIAL_TOKENS) :]
    is_split = (
        tokenizer == "whitespace"
        and len(tokens) >= _FEWEST_TOKENS
        and token_unit(tokens) != "words"
    )
    case = "lower" if tokenizer == "words" else letter_case(tokens)
    return Orthography(vocabulary, case, tokenizer in ("whitespace", "words") and not is_split)


def notes_as_one(encoder: TextEncoder, source: Source) -> tuple[Corpus, TextEncoder, bool | None]:
    """Reads and encodes all of some notes as one document.

    It also returns an encoder with their new words, and whether they are a list, if all are marked
    alike.
    """
    documents = read_notes(source, encoder.options, encoder.tags)
    documents = in_spelling(documents, encoder, orthography_of(encoder.known, encoder.tokenizer))
    text, encoder = encoder.encode(documents, keep_empty=True)
    describe_notes(text, encoder.vocabulary, len(encoder.known), documents.name)
    kinds = documents.field(KIND_FIELD).unique().to_pylist()
    return text.as_one_document(), encoder, kinds == [LIST] if kinds in ([LIST], [PROSE]) else None


def in_spelling(documents: Documents, encoder: TextEncoder, orthography: Orthography) -> Documents:
    """Brings notes to a model's spelling, unless the encoder's options say not to.

    A document with tags keeps its words, and so does one that a tagger is yet to see.
    """
    if encoder.options.raw_notes:
        return documents
    tokens, offsets = split_words(documents.lines)
    encoded = tokens.dictionary_encode()
    bounds = offsets[documents.offsets]
    foreign = orthography.is_foreign(encoded.dictionary)[to_numpy(encoded.indices)]
    is_raw = np.diff(np.append(0, foreign.cumsum())[bounds]) > _FOREIGN_SHARE * np.diff(bounds)
    for name in documents.fields.keys() - {"id", LABEL_FIELD, *NOTE_FIELDS}:
        is_raw &= to_numpy(documents.fields[name].is_null())
    if not is_raw.any():
        return documents
    documents = sentences_of(documents, is_raw)
    if encoder.tags and encoder.tags.taggers and encoder.tokenizer.name == "words":
        return documents
    tokens, offsets = split_words(documents.lines)
    encoded = tokens.dictionary_encode()
    lines = collapse_spaces(
        join_rows(orthography.respelled(encoded.dictionary).take(encoded.indices), offsets)
    )
    return replace(
        documents, lines=pc.if_else(is_raw.repeat(documents.lengths), lines, documents.lines)
    )
