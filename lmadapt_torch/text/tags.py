"""From the tags of raw words, given in the corpus or by a tagger, to the roles of tokens."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from pydantic import field_validator

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import split_words, to_numpy
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import from_host, to_host
from lmadapt_torch.text.corpus import Corpus, TagRole
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.tagger import load_tagger
from lmadapt_torch.text.token_ids import encode
from lmadapt_torch.text.tokenizers import SPACE, Tokenizer
from lmadapt_torch.text.vocabulary import END, Vocabulary


class TagSettings(Settings):
    """The patterns know BIO tags, and the Penn, Universal and Peking parts of speech."""

    fields: tuple[str, ...] = ("pos", "ne")  # keys of JSON Lines that hold a tag for each word
    taggers: tuple[str, ...] = ()  # Hugging Face token classifiers, used in place of the fields
    entities: str = "[BIESLU]-.+|PER|LOC|ORG|MISC|NNPS?|NR|PROPN|n[rstz]"
    content: str = "(NN|VB|JJ).*|NT|V[VA]|NOUN|VERB|ADJ|[nva].*"

    @field_validator("entities", "content")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            re.compile(pattern)
        except re.error as error:
            raise ValueError(f"it is not a regular expression ({error})") from error
        return pattern

    def roles(self, tags: list[str]) -> NDArray[np.uint8]:
        """The role of each tag in a tag set."""

        def role(tag: str) -> TagRole:
            if re.fullmatch(self.entities, tag):
                return TagRole.INSIDE if re.match("[IEL]-", tag) else TagRole.ENTITY
            return TagRole.CONTENT if re.fullmatch(self.content, tag) else TagRole.OTHER

        return np.array(list(map(role, tags)), np.uint8)


def tagged(
    text: Corpus,
    vocabulary: Vocabulary,
    documents: Documents,
    tokenizer: Tokenizer,
    settings: TagSettings | None,
    device: torch.device,
) -> Corpus:
    """The text that `encode` made of the documents, with roles if there are tags to be had.

    Tags belong to the words between white space as they were written, before any lower-casing.
    """
    if settings is None:
        return text
    fields = [name for name in settings.fields if documents.field(name).is_valid().true_count]
    if not (settings.taggers or fields):
        return text
    words, line_offsets = split_words(documents.lines)
    places = _word_tokens(text, vocabulary, tokenizer)
    widths = _widths(words, tokenizer)
    if widths.sum() != len(places):
        raise LmadaptError("tags cannot be used, as the tokenizer joins words across spaces.")
    if not len(places):
        return text
    if settings.taggers:
        # A word without tokens, such as a dash, stays with the token before it.
        latest = places[(widths.cumsum() - 1).clip(min=0)]
        sentences = np.searchsorted(to_host(text.sentence_offsets), latest, "right")
        offsets = np.append(np.flatnonzero(np.diff(sentences, prepend=0)), len(words))
        taggers = [load_tagger(name, device) for name in settings.taggers]
        found = [tagger.tag(words, offsets, settings.roles(tagger.tags)) for tagger in taggers]
        by_word = np.max(found, axis=0)
    else:
        lengths = np.diff(line_offsets[documents.offsets])
        best = np.max([_given(documents, name, lengths, settings) for name in fields], axis=0)
        by_word = np.where(best < 0, TagRole.UNTAGGED, best)
    roles = np.zeros(len(text), np.uint8)
    roles[places] = by_word.repeat(widths)
    return replace(text, roles=from_host(roles, text.device))


def _given(
    documents: Documents, field: str, lengths: NDArray[np.int64], settings: TagSettings
) -> NDArray[np.int8]:
    """The role [words] that a field gives each word, or -1; for lengths [documents] in words."""
    present = to_numpy(documents.field(field).is_valid())
    tags = documents.by_word(field, lengths, present)
    encoded = tags.dictionary_encode()
    roles = np.full(lengths.sum(), -1, np.int8)
    table = settings.roles(encoded.dictionary.to_pylist())
    roles[present.repeat(lengths)] = table.take(to_numpy(encoded.indices))
    return roles


def _word_tokens(text: Corpus, vocabulary: Vocabulary, tokenizer: Tokenizer) -> NDArray[np.int64]:
    """The places of the tokens that are part of a word."""
    words = to_host(text.words)
    gap = pc.index(vocabulary.array, SPACE).as_py() if tokenizer.name == "chars" else END
    return np.flatnonzero((words != END) & (words != gap))


def _widths(words: pa.Array, tokenizer: Tokenizer) -> NDArray[np.int64]:
    """How many tokens each word makes, [words]."""
    encoded = words.dictionary_encode()
    alone = Documents.of_lines(encoded.dictionary, "")
    text, vocabulary = encode(alone, tokenizer, Vocabulary.special_tokens(), keep_empty=True)
    starts = np.searchsorted(_word_tokens(text, vocabulary, tokenizer), to_host(text.offsets))
    return np.diff(starts).take(to_numpy(encoded.indices))
