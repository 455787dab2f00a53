"""Three spellings of a word, by which two are compared.

- Its **letters**, in the Latin alphabet: for Chinese, its pinyin.
- Its **sounds**: the Metaphone key of those letters (Philips 1990), without vowels.
- Its **shape**: each consonant's broad class, with one symbol for each run of vowels. It keeps the
  syllables, which the key loses, and forgives a confusion such as b for p.

A symbol is a number from 1 up to `N_SYMBOLS`. Zero pads.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from anyascii import anyascii
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import import_extra
from lmadapt_torch.files.strings import buffers_of, from_buffers, string_array
from lmadapt_torch.tensors import expand_ranges, from_host, lengths_to_offsets, take

_ALPHABET = "abcdefghijklmnopqrstuvwxyz0123456789"
N_SYMBOLS = len(_ALPHABET) + 1
MAX_SYMBOLS = 30  # of a spelling, so that a bit for each fits an int32

_SYMBOLS = np.zeros(256, np.uint8)
_SYMBOLS[list(_ALPHABET.encode())] = np.arange(1, N_SYMBOLS)
_CLASSES = {"a": "eiouy", "p": "b", "t": "d", "k": "cgq", "f": "v", "s": "z", "n": "m"}
# For each symbol of a key, the first of its broad class. The key writes th as 0, and sh as x.
SOUND_CLASSES = _SYMBOLS[list(f" {_ALPHABET}".translate(str.maketrans("b0mjx", "ptnss")).encode())]
_SHAPE_RULES = (
    (r"([aeiouy][^aeiouy]+)e$", r"\1"),  # a silent e
    (r"ph", "f"),
    (r"x", "ks"),
    (r"t?[cs]c?h|dg|[cst]i([ao])", r"j\1"),
    (r"c([eiy])", r"s\1"),
    (r"([aeiou])(?:gh|w)|h", r"\1"),
)


@dataclass(frozen=True)
class Spellings:
    """Stretches of one run of symbols. They may overlap."""

    symbols: Tensor  # [all] int32, which ends in `MAX_SYMBOLS` zeros
    starts: Tensor  # [spellings]
    lengths: Tensor  # [spellings]

    def __len__(self) -> int:
        return len(self.starts)

    @staticmethod
    def of(strings: pa.Array, device: torch.device) -> "Spellings":
        """Builds them from strings of the `_ALPHABET`."""
        data, offsets = buffers_of(strings)
        symbols = np.append(_SYMBOLS[data], np.zeros(MAX_SYMBOLS, np.uint8)).astype(np.int32)
        bounds = from_host(offsets, device)
        return Spellings(from_host(symbols, device), bounds[:-1], bounds.diff())

    def select(self, rows: Tensor) -> "Spellings":
        return Spellings(self.symbols, take(self.starts, rows), take(self.lengths, rows))

    def in_a_row(self, rows: Tensor) -> "Spellings":
        """These, laid end to end, so that neighbours can be `joined`."""
        chosen = self.select(rows)
        places = expand_ranges(chosen.starts, chosen.lengths)[0]
        symbols = torch.cat([take(self.symbols, places), self.symbols[-MAX_SYMBOLS:]])
        return Spellings(symbols, lengths_to_offsets(chosen.lengths)[:-1], chosen.lengths)

    def joined(self, firsts: Tensor, sizes: Tensor) -> "Spellings":
        """Each run of sizes [runs] neighbours from firsts [runs], cut at `MAX_SYMBOLS`."""
        starts = take(self.starts, firsts)
        ends = take(self.starts + self.lengths, firsts + sizes - 1)
        return Spellings(self.symbols, starts, (ends - starts).clamp_(max=MAX_SYMBOLS))

    def column(self, place: int, *, from_end: bool = False) -> Tensor:
        """The symbol [spellings] at this place, or 0."""
        places = self.starts + (self.lengths - 1 - place if from_end else place)
        return take(self.symbols, places.clamp_(min=0)) * (self.lengths > place)

    def common_edge(self, other: "Spellings", most: int, *, from_end: bool = False) -> Tensor:
        """How many symbols [spellings] each pair has in common at its start, or at its end."""
        steps = torch.arange(most, device=self.starts.device)[:, None]
        is_same = steps < self.lengths.minimum(other.lengths)
        sides = (
            each.starts + (each.lengths - 1 - steps if from_end else steps)
            for each in (self, other)
        )
        own, others = (places.clamp_(min=0).view(-1) for places in sides)
        is_same &= (take(self.symbols, own) == take(other.symbols, others)).view_as(is_same)
        return is_same.cumprod(0, dtype=torch.int32).sum(0)


def symbols_of(letters: str) -> NDArray[np.int32]:
    return _SYMBOLS[list(letters.encode())].astype(np.int32)


def spellings_of(words: pa.Array) -> tuple[pa.Array, pa.Array, pa.Array]:
    """The letters, sounds and shapes of distinct words."""
    metaphone = import_extra("jellyfish", "notes", "correcting").metaphone
    if not pc.all(pc.string_is_ascii(words)).as_py():
        words = pc.ascii_lower(string_array(map(anyascii, words.to_pylist())))
    letters = pc.replace_substring_regex(words, r"[^a-z0-9]+", "")
    keys = pc.ascii_lower(string_array(map(metaphone, letters.to_pylist())))
    sounds = pc.replace_substring_regex(keys, r"[aeiou ]+", "")
    return letters, sounds, _shapes(letters)


def _shapes(letters: pa.Array) -> pa.Array:
    for pattern, replacement in _SHAPE_RULES:
        letters = pc.replace_substring_regex(letters, pattern, replacement)
    data, offsets = buffers_of(letters)
    members = "".join(_CLASSES.values())
    heads = "".join(head * len(own) for head, own in _CLASSES.items())
    table = bytes.maketrans(members.encode(), heads.encode())
    classes = np.frombuffer(data.tobytes().translate(table), np.uint8)
    is_new = np.append(np.diff(classes, prepend=0) != 0, True)
    is_new[offsets] = True
    kept = np.flatnonzero(is_new[:-1])
    return from_buffers(classes[kept], np.searchsorted(kept, offsets))
