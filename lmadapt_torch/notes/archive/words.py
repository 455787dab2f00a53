"""The words by which an archive is searched. They depend on no model, and on no language."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from lmadapt_torch.files.strings import join, lower_case, split_words, string_array, to_numpy
from lmadapt_torch.tensors import CSR, from_host
from lmadapt_torch.text import END, SPECIAL_TOKENS, Corpus, Documents
from lmadapt_torch.text.scripts import UNSPACED

_BETWEEN_WORDS = r"[^\pL\pM\pN]+"


class IndexWords(NamedTuple):
    text: Corpus
    vocabulary: pa.Array  # the special tokens come first

    @staticmethod
    def of(documents: Documents, device: torch.device) -> "IndexWords":
        """Runs of letters and digits, in lower case. In a script without spaces, pairs of letters.

        Bare numbers are left out, as one recogniser writes 20 where another writes twenty.
        """
        words, offsets = _split(lower_case(documents.lines))
        encoded = words.dictionary_encode()
        is_word = to_numpy(pc.match_substring_regex(encoded.dictionary, r"\pL"))
        numbers = np.where(is_word, is_word.cumsum() + len(SPECIAL_TOKENS) - 1, -1).astype(np.int32)
        ids = np.insert(numbers[to_numpy(encoded.indices)], offsets[1:], END)
        ends = (offsets + np.arange(len(offsets)))[documents.offsets]
        text = Corpus(from_host(ids, device), from_host(ends, device))
        vocabulary = [string_array(SPECIAL_TOKENS), encoded.dictionary.filter(is_word)]
        return IndexWords(text.filter(text.words >= 0), pa.concat_arrays(vocabulary))

    def counts(self) -> CSR:
        """Counts [documents, vocabulary], without the special tokens."""
        words = self.text.filter(self.text.words >= len(SPECIAL_TOKENS))
        return words.word_counts(len(self.vocabulary))


def _split(lines: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    """The words, and offsets [lines + 1]."""
    lines = pc.replace_substring_regex(lines, _BETWEEN_WORDS, " ")
    if not pc.match_substring_regex(lines, f"[{UNSPACED}]").true_count:
        return split_words(lines)
    words, offsets = split_words(pc.replace_substring_regex(lines, f"[{UNSPACED}]", r" \0 "))
    is_letter = to_numpy(pc.match_substring_regex(words, f"[{UNSPACED}]"))
    has_next = np.append(is_letter[:-1] & is_letter[1:], False)
    has_next[offsets[1:] - 1] = False
    following = pa.concat_arrays([words[1:], words[:1]])
    return pc.if_else(has_next, join([words, following], ""), words), offsets
