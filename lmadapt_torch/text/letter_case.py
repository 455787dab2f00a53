"""Telling and matching letter case."""

from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import lower_case, split_words

Case = Literal["lower", "upper", "mixed"]

_SAMPLE = 4000  # texts
_CASE_TOLERANCE = 0.02  # the share of words that may be in the other case


def letter_case(texts: pa.Array) -> Case | None:
    """The words' letter case; None for a script without case.

    Special tokens, such as <unk> and [noise], do not count.
    """
    words = split_words(texts[:: len(texts) // _SAMPLE + 1])[0]
    words = words.filter(pc.invert(pc.match_substring_regex(words, r"^[<\[{]")))
    lower, upper = (
        pc.match_substring_regex(words, kind).true_count for kind in (r"\p{Ll}", r"\p{Lu}")
    )
    if lower + upper <= _CASE_TOLERANCE * len(words):
        return None
    if upper <= _CASE_TOLERANCE * lower:
        return "lower"
    return "upper" if lower <= _CASE_TOLERANCE * upper else "mixed"


def in_case(case: Case | None, texts: pa.Array) -> pa.Array:
    """They stay as they are unless the case is upper or lower."""
    if case == "upper":
        return pc.utf8_upper(texts)
    return lower_case(texts) if case == "lower" else texts


def match_case(model: Case | None, texts: pa.Array, name: str) -> pa.Array:
    """The texts as a model in that case can best score them, with a notice if theirs differs."""
    found = model and letter_case(texts)
    if model is None or found is None or found == model:
        return texts
    start = f"{name} is in {found} case and the model in {model} case"
    if model == "mixed":
        notice(f"{start}, so it misses words with capitals. A model in one case will do better.")
    else:
        notice(f"{start}, so it is scored in {model} case.")
    return in_case("upper" if model == "upper" else "lower", texts)
