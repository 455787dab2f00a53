"""From the tags of raw words, given in the corpus or by a Hugging Face tagger, to their roles."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from pydantic import field_validator

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import split_words, to_numpy
from lmadapt_torch.progress import progress
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import batch_size, batches, from_host, lengths_to_offsets, to_host
from lmadapt_torch.text.corpus import Corpus, TagRole
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.token_ids import encode
from lmadapt_torch.text.tokenizers import SPACE, Tokenizer
from lmadapt_torch.text.vocabulary import END, Vocabulary

_BATCH_WORDS = 1024
_MAX_PIECES = 512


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


@dataclass(frozen=True)
class Tagger:
    pieces: Any  # its own tokenizer
    network: Any

    @property
    def tags(self) -> list[str]:
        names = self.network.config.id2label
        return [names[number] for number in range(len(names))]

    @property
    def max_pieces(self) -> int:
        """RoBERTa's positions start at 2."""
        positions = getattr(self.network.config, "max_position_embeddings", None) or _MAX_PIECES
        limit = min(self.pieces.model_max_length, _MAX_PIECES)
        return int(
            limit if self.pieces.model_max_length <= positions else min(limit, positions - 2)
        )

    @torch.no_grad()
    def tag(
        self, words: pa.Array, offsets: NDArray[np.int64], values: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        """For each word, the largest of values [tags] over its pieces.

        Each sentence, by offsets [sentences + 1], is tagged alone.
        """
        order = np.argsort(np.diff(offsets), kind="stable")
        device = self.network.device
        sentences = pa.LargeListArray.from_arrays(offsets, words)
        sizes = lengths_to_offsets(from_host(np.diff(offsets)[order]))
        found = np.zeros(len(words), np.uint8)
        for first, last in progress(batches(sizes, batch_size(device, _BATCH_WORDS)), "tagging"):
            batch = self.pieces(
                sentences.take(order[first:last]).to_pylist(),
                is_split_into_words=True,
                padding=True,
                truncation=True,
                max_length=self.max_pieces,
                return_overflowing_tokens=True,  # a long sentence takes several rows
                return_tensors="pt",
            )
            starts = offsets[order[first:last]][to_host(batch.pop("overflow_to_sample_mapping"))]
            owners = np.array([row.word_ids for row in batch.encodings], float) + starts[:, None]
            tags = to_host(self.network(**batch.to(device)).logits.argmax(-1))
            in_word = ~np.isnan(owners)
            np.maximum.at(found, owners[in_word].astype(np.int64), values[tags[in_word]])
        return found


@lru_cache(maxsize=4)
def load_tagger(name: str, device: torch.device) -> Tagger:
    """Loads a tagger by its name on the hub, or from a folder.

    No code that comes with it is run.
    """
    try:
        from transformers import AutoModelForTokenClassification, AutoTokenizer, logging
    except ImportError as error:
        raise LmadaptError("a tagger needs the 'tagger' extra: pip install transformers") from error
    verbosity = logging.get_verbosity()
    logging.set_verbosity_error()  # its report on the weights is checked below
    try:
        pieces = AutoTokenizer.from_pretrained(name, add_prefix_space=True, trust_remote_code=False)
        network, report = AutoModelForTokenClassification.from_pretrained(
            name, trust_remote_code=False, output_loading_info=True
        )
    except (OSError, ValueError, ImportError, KeyError, TypeError) as error:
        cause = str(error).strip().splitlines()[0]
        raise LmadaptError(f"the tagger '{name}' cannot be loaded: {cause}") from error
    finally:
        logging.set_verbosity(verbosity)
    if not getattr(pieces, "is_fast", False):
        raise LmadaptError(
            f"the tagger '{name}' has no fast tokenizer, which tags need to find their words."
        )
    if report["missing_keys"]:
        raise LmadaptError(f"'{name}' is not a trained token classifier.")
    return Tagger(pieces, network.to(device).eval())
