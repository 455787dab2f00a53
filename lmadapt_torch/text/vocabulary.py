"""Words and their ids."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Self, SupportsIndex, overload

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor

from lmadapt_torch.files.strings import (
    buffers_of,
    from_buffers,
    normalise_text,
    string_array,
    to_numpy,
)
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import from_host, to_host
from lmadapt_torch.tensors.byte_ranges import ByteRanges, WordTable

UNKNOWN = 0
START = 1
END = 2
SPECIAL_TOKENS = ("<unk>", "<s>", "</s>")


@dataclass(frozen=True, eq=False)
class StringTable:
    """It stays on the host, wherever its model goes."""

    data: Tensor  # [bytes] uint8
    offsets: Tensor  # [strings + 1]

    @classmethod
    def of(cls, array: pa.Array) -> Self:
        data, offsets = buffers_of(array)
        return cls(from_host(data), from_host(offsets))

    @cached_property
    def array(self) -> pa.Array:
        return from_buffers(to_host(self.data), to_host(self.offsets))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, number: SupportsIndex) -> str: ...

    @overload
    def __getitem__(self, number: slice) -> list[str]: ...

    def __getitem__(self, number: SupportsIndex | slice) -> str | list[str]:
        if isinstance(number, slice):
            return list(self.array[number].to_pylist())
        return str(self.array[int(number)].as_py())

    def __reduce__(self) -> tuple[Callable[[pa.Array], Self], tuple[pa.Array]]:
        """Pickles by value, since `multiprocessing` would move the memory under `array`."""
        return self.of, (self.array,)

    def __iter__(self) -> Iterator[str]:
        yield from self.array.to_pylist()

    def spell(self, numbers: Tensor) -> list[str]:
        spelled: list[str] = self.array.take(to_host(numbers)).to_pylist()
        return spelled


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
            ids = ids.copy()
            ids[missing] = self._find_composed(words.take(missing))
        return ids

    def _find_composed(self, words: pa.Array) -> NDArray[np.int32]:
        """`find`, for words that have no exact match."""
        composed = normalise_text(words)
        if composed is words and self._aliases is None:
            return np.full(len(words), -1, np.int32)
        known = self.array if self._aliases is None else self._aliases
        return to_numpy(pc.index_in(composed, known).fill_null(-1))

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

    def with_unlisted(
        self, words: pa.Array, *, exact: bool = False
    ) -> tuple["Vocabulary", NDArray[np.int32]]:
        """`with_text`, for distinct words that have no exact match. No word is hashed."""
        ids = np.full(len(words), -1, np.int32)
        if len(words) and not exact:
            ids[:] = self._find_composed(words)
        missing = np.flatnonzero(ids < 0)
        ids[missing] = np.arange(len(self), len(self) + len(missing))
        return self.concat(words if len(missing) == len(words) else words.take(missing)), ids

    def _grown(
        self, words: pa.Array, ids: NDArray[np.int32]
    ) -> tuple["Vocabulary", NDArray[np.int32]]:
        missing = np.flatnonzero(ids < 0)
        if not len(missing):
            return self, ids
        new = words.take(missing).dictionary_encode()
        ids[missing] = to_numpy(new.indices) + len(self)
        return self.concat(new.dictionary), ids

    def concat(self, new_words: pa.Array) -> "Vocabulary":
        """This vocabulary with more words. What is known of the old ones is handed on."""
        if not len(new_words):
            return self
        grown = Vocabulary.of(pa.concat_arrays([self.array, new_words]))
        grown._tables.update(self._tables)
        if vars(self).get("_aliases", ()) is None and normalise_text(new_words) is new_words:
            vars(grown)["_aliases"] = None
        return grown

    def table(self, device: torch.device) -> WordTable:
        """A hash table of the words, for long texts. It may lack the latest fifth of them."""
        if device not in self._tables or 5 * len(self._tables[device]) < 4 * len(self):
            with torch.inference_mode(False):
                words = ByteRanges.of_offsets(self.data.to(device), self.offsets.to(device))
                self._tables[device] = WordTable.of(words)
        return self._tables[device]

    @cached_property
    def _tables(self) -> dict[torch.device, WordTable]:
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
