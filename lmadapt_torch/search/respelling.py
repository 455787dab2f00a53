"""A model's words as a recogniser's labels write them, for another decoder to use."""

from collections.abc import Callable
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from torch import Tensor

from lmadapt_torch.files.strings import regex_escaped
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.search.scorer.units import match_units
from lmadapt_torch.text import Tokenizer, Vocabulary
from lmadapt_torch.text.letter_case import in_case


def respelling(
    labels: Labels, vocabulary: Vocabulary, tokenizer: Tokenizer, unigrams: Tensor
) -> Callable[[pa.Array], pa.Array]:
    """A function from tokens to their new spellings. It raises if the labels suit few of them."""
    units = match_units(labels, vocabulary, tokenizer, unigrams)
    return partial(_respelled, labels, units.kind == "words")


def _respelled(labels: Labels, are_words: bool, tokens: pa.Array) -> pa.Array:
    """The words in the labels' letter case, and null for a word that they cannot write.

    Tags such as <noise> and [laughter] stay as they are.
    """
    converted = in_case(labels.case, tokens)
    if are_words and labels.letters is not None:
        fits = pc.match_substring_regex(converted, f"^[{regex_escaped(sorted(labels.letters))}]+$")
        converted = pc.if_else(fits, converted, None)
    return pc.if_else(pc.match_substring_regex(tokens, r"^(<.+>|\[.+\])$"), tokens, converted)
