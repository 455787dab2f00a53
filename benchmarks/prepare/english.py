"""English prose as lines of words, by rule: a sentence on each line, without punctuation."""

import re

_TOKEN = re.compile(
    r"""
    <rare>(?:'s)?
    | (?:[^\W\d_]\.){2,}     # u.s.
    | \d+(?:[.,]\d+)+        # 5.93 and 155,221
    | [^\W_]+(?:'[^\W_]+)*
    """,
    re.VERBOSE,
)
_TITLES = ("Mr", "Mrs", "Dr", "St")
_SENTENCE_END = re.compile(
    "".join(rf"(?<!\b{title})" for title in _TITLES)
    + r"""(?<!\.[A-Za-z])[.!?]["')\s]*\s(?=["'(\s]*(?:[A-Z\d]|<rare>))"""
)


def sentences(paragraph: str) -> list[str]:
    """In lower case."""
    parts = _SENTENCE_END.split(paragraph.replace("’", "'"))
    lines = (" ".join(_TOKEN.findall(part.lower())) for part in parts)
    return [line for line in lines if line]
