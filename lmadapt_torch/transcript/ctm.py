"""NIST's CTM: a line for each timed word."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from lmadapt_torch.transcript.words import TimedWord

_SPOKEN_MARKS = "%‰#&@"  # Unicode calls these punctuation
_SIGNED_NUMBER = re.compile(r"[-.]\d")
_ELISION = re.compile(r"(?i)'(em|tis|twas|til|cause|n|s|t|\d0s)\b")
_POSSESSIVE = re.compile(r"(?i)[^'‘]*s['’]")


def ctm_line(recording: str, word: TimedWord) -> str:
    duration = word.end - word.start
    return f"{recording} 1 {word.start:.2f} {duration:.2f} {word.word} {word.confidence:.3f}"


def bare_words(words: Iterable[TimedWord]) -> Iterator[TimedWord]:
    """The words without the punctuation around them, which a scorer would count as errors."""
    for word in words:
        text = word.word
        while text and _is_punctuation(text[0]):
            if _SIGNED_NUMBER.match(text) or _ELISION.match(text):
                break
            text = text[1:]
        is_quoted = word.word.startswith(("'", "‘"))
        while text and _is_punctuation(text[-1]):
            if _POSSESSIVE.fullmatch(text) and not is_quoted:
                break
            text = text[:-1]
        if text:
            yield word._replace(word=text)


def _is_punctuation(character: str) -> bool:
    return unicodedata.category(character)[0] == "P" and character not in _SPOKEN_MARKS
