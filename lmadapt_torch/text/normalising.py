"""Text without what error rates should not count: letter case, punctuation and marks of noise."""

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.files.strings import collapse_spaces, lower_case

_RULES = (
    (r"\[[^\[\]]*\]|<[^<>]*>", " "),
    (r"[’ʼ‘`]", "'"),
    (r"(\pN),(\pN)", r"\1\2"),
    (r"[^\pL\pN\pM\p{Sc}%&+'.\x{200C}\x{200D}]+", " "),
    (r"\.+(\PN|$)", r" \1"),  # 3.5 stays whole
    (r"(^|\s)'+|'+(\s|$)", " "),
)


def normalise_transcripts(texts: pa.Array) -> pa.Array:
    """Hyphens part words, and an apostrophe within a word stays. Numbers are not spelled out."""
    texts = lower_case(texts)
    for pattern, replacement in _RULES:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return collapse_spaces(texts)
