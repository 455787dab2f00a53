"""Bringing notes to a model's spelling. A document that is in it already passes unchanged."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc

from lmadapt_torch.files.strings import collapse_spaces, join_rows, split_words, to_numpy
from lmadapt_torch.text.diagnosis import token_unit
from lmadapt_torch.text.documents import LABEL_FIELD, Documents
from lmadapt_torch.text.letter_case import letter_case
from lmadapt_torch.text.notes.cleaning import sentences_of
from lmadapt_torch.text.notes.kinds import NOTE_FIELDS
from lmadapt_torch.text.notes.orthography import Orthography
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


def in_spelling(
    documents: Documents, orthography: Orthography, *, respell: bool = True
) -> Documents:
    """Brings notes to a model's spelling.

    Without `respell`, only the lines are cleaned. A document with tags keeps its words.
    """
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
    if not respell:
        return documents
    tokens, offsets = split_words(documents.lines)
    encoded = tokens.dictionary_encode()
    lines = collapse_spaces(
        join_rows(orthography.respelled(encoded.dictionary).take(encoded.indices), offsets)
    )
    return replace(
        documents, lines=pc.if_else(is_raw.repeat(documents.lengths), lines, documents.lines)
    )
