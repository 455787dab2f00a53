"""Word lists as KenLM, SRILM, Kaldi and icefall users have them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.csv_tables import list_columns
from lmadapt_torch.files.known_formats import refuse_known_format
from lmadapt_torch.files.lines import NUMBER
from lmadapt_torch.files.strings import split_lines, split_words, to_numpy
from lmadapt_torch.text.vocabulary import SPECIAL_TOKENS, UNKNOWN, Vocabulary

_NEVER_WORDS = r"^(<eps>|#0|#nonterm.*|<UNK>)$"
_SYMBOLS = r"^(#\d+|!SIL|<[^<>]+>)$"  # these are words only if the text uses them


class WordList(NamedTuple):
    vocabulary: Vocabulary
    unknown: str  # how the list spells <unk>


def read_word_list(file: TextFile, text_words: Vocabulary) -> WordList:
    """Words between any white space; or the first column of a lexicon, symbol table or counts.

    The words of the text or model that the list is for help to tell those apart.
    """
    if (table := list_columns(file, ["word"])) is None:
        data = file.read().data
        lines = split_lines(data)
        refuse_known_format(file.path, data, allowed=("counts",))
    else:
        lines = table[0]
    fields, offsets = split_words(lines.filter(pc.invert(pc.starts_with(lines, ";;;"))))
    if not len(fields):
        raise LmadaptError(f"{file.path}: the word list is empty.")
    is_first = np.isin(np.arange(len(fields)), offsets)
    words = fields.filter(is_first)
    others = fields.filter(~is_first)
    if table is None and _are_words(others, len(words), text_words):
        words = fields
    elif len(others):  # CMUdict numbers a word's further pronunciations
        words = pc.replace_substring_regex(words, r"(.)\(\d+\)$", r"\1")
    unknown = SPECIAL_TOKENS[UNKNOWN]
    has_lower, has_upper = (
        pc.index(words, each).as_py() >= 0 for each in (unknown, unknown.upper())
    )
    if has_upper and not has_lower:
        unknown = unknown.upper()
    is_symbol = to_numpy(pc.match_substring_regex(words, _SYMBOLS)) & (text_words.find(words) < 0)
    is_symbol |= to_numpy(pc.match_substring_regex(words, _NEVER_WORDS))
    return WordList(Vocabulary.special_tokens().extend(words.filter(~is_symbol))[0], unknown)


def _are_words(fields: pa.Array, n_lines: int, text_words: Vocabulary) -> bool:
    """Whether the fields after each line's first are words.

    Phones and pieces repeat, and the text lacks them.
    """
    if not len(fields) or to_numpy(pc.match_substring_regex(fields, f"^{NUMBER}$")).all():
        return False
    if n_lines == 1:
        return True
    is_distinct = len(fields.unique()) >= 0.9 * len(fields)
    is_used = (text_words.find(fields) >= 0) & (to_numpy(pc.utf8_length(fields)) > 1)
    return is_distinct and (is_used.mean() >= 0.3 or len(fields) >= 5 * n_lines + 200)
