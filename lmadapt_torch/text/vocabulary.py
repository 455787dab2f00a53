"""Words and their ids."""

from functools import cached_property
from itertools import repeat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor

from lmadapt_torch.files.fields import WordFinder
from lmadapt_torch.files.strings import normalise_text, string_array, to_numpy
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import Device, to_host
from lmadapt_torch.text.string_table import StringTable

UNKNOWN = 0
START = 1
END = 2
SPECIAL_TOKENS = ("<unk>", "<s>", "</s>")


class VocabularySettings(Settings):
    min_count: int = Field(default=1, ge=1)
    size: int | None = Field(default=None, ge=1)  # keep this many of the most frequent words
    file: str | None = None  # exactly the words of this list
    closed: bool = False  # n-grams with other words are dropped, and do not count for <unk>


class Vocabulary(StringTable):
    """A sequence of words, in which a word's index is its id. <unk>, <s> and </s> come first."""

    @staticmethod
    def special_tokens() -> "Vocabulary":
        return Vocabulary.of(string_array(SPECIAL_TOKENS))

    def __contains__(self, word: str) -> bool:
        return word in self._ids

    def index(self, word: str) -> int:
        """The id of a word, which is that of <unk> for an unknown one."""
        return self._ids.get(word, UNKNOWN)

    def find(self, words: pa.Array, *, exact: bool = False) -> NDArray[np.int32]:
        """The id of each word of a text, or -1. Failing an exact match, composed forms match."""
        ids = self._find_exactly(words)
        if not exact and len(missing := np.flatnonzero(ids < 0)):
            others = words.take(missing)
            composed = normalise_text(others)
            if composed is not others or self._aliases is not None:
                ids = ids.copy()
                known = self.array if self._aliases is None else self._aliases
                ids[missing] = to_numpy(pc.index_in(composed, known).fill_null(-1))
        return ids

    @property
    def is_composed(self) -> bool:
        """Whether text can be put in NFC without losing an exact match."""
        return self._aliases is None

    def _find_exactly(self, words: pa.Array) -> NDArray[np.int32]:
        if len(words) * 32 < len(self):  # Arrow would hash the whole vocabulary on each call
            return np.fromiter(map(self._ids.get, words.to_pylist(), repeat(-1)), np.int32)
        return to_numpy(pc.index_in(words, value_set=self.array).fill_null(-1))

    def extend(self, words: pa.Array) -> tuple["Vocabulary", NDArray[np.int32]]:
        """This vocabulary with the new ones among `words` at its end, and the id of each word."""
        return self._grown(words, self._find_exactly(words).copy())

    def with_text(
        self, words: pa.Array, *, exact: bool = False
    ) -> tuple["Vocabulary", NDArray[np.int32]]:
        """`extend`, for the words of a text, which are matched as in `find`."""
        return self._grown(words, self.find(words, exact=exact).copy())

    def _grown(
        self, words: pa.Array, ids: NDArray[np.int32]
    ) -> tuple["Vocabulary", NDArray[np.int32]]:
        missing = np.flatnonzero(ids < 0)
        if not len(missing):
            return self, ids
        new = words.take(missing).dictionary_encode()
        ids[missing] = to_numpy(new.indices) + len(self)
        fresh = new.dictionary
        grown = self.concat(fresh)
        if self._aliases is None and normalise_text(fresh) is fresh:
            vars(grown)["_aliases"] = None  # spares looking through the old words again
        return grown, ids

    def concat(self, new_words: pa.Array) -> "Vocabulary":
        return Vocabulary.of(pa.concat_arrays([self.array, new_words]))

    def finder(self, device: Device) -> WordFinder:
        """A hash table of the words, for long texts. It is built once."""
        if device not in self._finders:
            self._finders[device] = WordFinder(self.array.view(pa.large_binary()), device)
        return self._finders[device]

    @cached_property
    def _finders(self) -> dict[Device, WordFinder]:
        return {}

    @cached_property
    def _aliases(self) -> pa.Array | None:
        """The words in composed form, if any is not so."""
        forms = normalise_text(self.array)
        return None if forms is self.array else forms

    @cached_property
    def _ids(self) -> dict[str, int]:
        return dict(zip(self, range(len(self)), strict=True))


def choose_vocabulary(seen: Vocabulary, counts: Tensor, settings: VocabularySettings) -> Vocabulary:
    """The words to model, given the counts [seen words]. Frequent words get the low ids."""
    tallies = to_host(counts)[len(SPECIAL_TOKENS) :]
    ranked = np.argsort(-tallies, kind="stable")
    kept = ranked[tallies[ranked] >= settings.min_count][: settings.size]
    return Vocabulary.of(
        seen.array.take(np.append(np.arange(len(SPECIAL_TOKENS)), kept + len(SPECIAL_TOKENS)))
    )
