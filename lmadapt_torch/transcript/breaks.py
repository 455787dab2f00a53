"""Where a subtitle or a line may break, and how much each place disturbs a reader."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from lmadapt_torch.errors import import_extra
from lmadapt_torch.text.scripts import has_letters, has_unspaced_script
from lmadapt_torch.transcript.segments import Segment, join_texts

# Costs of a break, in the order that subtitling guides give: best at the end of a sentence or a
# clause, then before a conjunction or a preposition, and worst after a word that leans on the next.
SENTENCE = 0.0
CLAUSE = 1.0
_BEFORE_CONJUNCTION = 3.0
_BEFORE_PREPOSITION = 4.5
_PLAIN = 7.0
_IN_NAME = 10.0
_IN_PHRASE = 14.0
_PAUSE_DISCOUNT = 6.0  # for each second of a pause, up to `_LONG_PAUSE`
_LONG_PAUSE = 0.7

_CLOSERS = "\"'”’»«)]」』） "
_SENTENCE_MARKS = tuple(".?!…。？！।॥؟۔။។։።")
_CLAUSE_MARKS = tuple(",;:—–，、；：،؛၊")
_OPENERS = tuple("«„([“‘¿¡-—–")
_INITIALS = re.compile(r"(?:[^\W\d]\.)+")
_ORDINAL = re.compile(r"\d{1,2}\.")
_DOTTED_ORDINALS = ("de", "da", "no", "nn", "fi", "cs", "sk", "pl", "hu", "tr", "hr", "sl", "et")
_TITLES = frozenset(
    [
        "mr",
        "mrs",
        "ms",
        "dr",
        "prof",
        "st",
        "sr",
        "sra",
        "jr",
        "vs",
        "mme",
        "mlle",
        "hr",
        "fr",
        "nr",
        "ca",
        "bzw",
    ]
)


_PHRASE_MODELS = {
    "ja": "japanese",
    "th": "thai",
    "yue": "traditional_chinese",
    "zh": "simplified_chinese",
    "zh-Hant": "traditional_chinese",
}


class _Grammar(NamedTuple):
    conjunctions: str = ""
    prepositions: str = ""
    determiners: str = ""  # and other words that lean on the next


_GRAMMARS = {
    "en": _Grammar(
        "and but or so because if when where which who while that although whether unless until "
        "how what why then",
        "of to in on at for with from by about into as through between over under without than",
        "a an the my your our their his its i we they he she very not is are was were be have has "
        "had will would can could should these those some any each every we're they're i'm you're "
        "it's there's we'll such no more most",
    ),
    "de": _Grammar(
        "und aber oder denn weil dass wenn als ob sondern",
        "von zu in an auf für mit aus bei nach über unter durch um im am zum zur vom",
        "der die das den dem des ein eine einen einem einer eines sehr",
    ),
    "es": _Grammar(
        "y pero o porque que si cuando donde aunque como",
        "de a en con por para sin sobre entre desde hasta del al",
        "el la los las un una su sus mi se no muy",
    ),
    "fr": _Grammar(
        "et mais ou car que qui si quand où comme",
        "de à en dans avec par pour sans sur entre du au aux",
        "le la les un une des son sa ses ce cette ces je il ne se très",
    ),
}


class Chunk(NamedTuple):
    """A word with its punctuation, which no break divides."""

    text: str
    start: float  # seconds
    end: float
    space: str  # what follows it within a line: a space, or nothing
    cost: float  # of a break after it


def chunks_of(segments: Sequence[Segment]) -> list[Chunk]:
    """The words of one recording, with the cost of a break after each."""
    text = join_texts(segment.text for segment in segments)
    language = next((segment.language for segment in segments if segment.language), "en")
    chunks = list(_with_marks_attached(_spaced_words(segments, text)))
    phrase_ends = _phrase_ends(text, language)
    ends = accumulate(len(chunk.text + chunk.space) for chunk in chunks)
    costs = [
        _break_cost(chunk, following, language, end in phrase_ends)
        for (chunk, following), end in zip(pairwise(chunks), ends, strict=False)
    ]
    costs.append(SENTENCE)
    return [chunk._replace(cost=cost) for chunk, cost in zip(chunks, costs, strict=False)]


def _spaced_words(segments: Sequence[Segment], text: str) -> Iterator[Chunk]:
    position = 0
    for segment in segments:
        for word in segment.words:
            position = text.index(word.word, position) + len(word.word)
            space = " " if text.startswith(" ", position) else ""
            yield Chunk(word.word, word.start, word.end, space, _PLAIN)


def _with_marks_attached(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """French sets marks such as ? and « apart from their words."""
    held = None
    for chunk in chunks:
        if held is None:
            held = chunk
        elif not has_letters(held.text):
            held = chunk._replace(text=held.text + held.space + chunk.text)
        elif not has_letters(chunk.text) and not chunk.text.startswith(_OPENERS):
            held = held._replace(text=held.text + held.space + chunk.text, space=chunk.space)
        else:
            yield held
            held = chunk
    if held is not None:
        yield held


def _break_cost(chunk: Chunk, following: Chunk, language: str, ends_phrase: bool) -> float:
    if _ends_sentence(chunk.text, following.text, language):
        return SENTENCE
    if chunk.text.rstrip(_CLOSERS).endswith(_CLAUSE_MARKS):
        cost = CLAUSE + 1
    elif has_unspaced_script(chunk.text[-1] + following.text[0]):
        without_space = _PLAIN if ends_phrase else _IN_PHRASE
        cost = _BEFORE_CONJUNCTION if chunk.space else without_space
    else:
        cost = _cost_between_words(chunk.text, following.text, language)
    pause = min(max(following.start - chunk.end, 0), _LONG_PAUSE)
    return max(CLAUSE, cost - _PAUSE_DISCOUNT * pause)


def _ends_sentence(word: str, following: str, language: str) -> bool:
    word = word.rstrip(_CLOSERS)
    if not word.endswith(_SENTENCE_MARKS):
        return False
    if not word.endswith((".", "…")):
        return True
    is_ordinal = language in _DOTTED_ORDINALS and _ORDINAL.fullmatch(word)
    return not (following[0].islower() or is_ordinal or _is_abbreviation(word))


def _is_abbreviation(word: str) -> bool:
    return word.endswith(".") and (word[:-1].lower() in _TITLES or bool(_INITIALS.fullmatch(word)))


def _cost_between_words(word: str, following: str, language: str) -> float:
    conjunctions, prepositions, determiners = map(str.split, _GRAMMARS.get(language, _Grammar()))
    if word.lower() in (*conjunctions, *prepositions, *determiners) or _is_abbreviation(word):
        return _IN_PHRASE
    if word.endswith(".") and word[0].isalpha():  # a stop, though no capital follows
        return CLAUSE
    if following.lower() in conjunctions:
        return _BEFORE_CONJUNCTION
    if following.lower() in prepositions:
        return _BEFORE_PREPOSITION
    if word[-1].isdigit() or (word[0].isupper() and following[0].isupper()):
        return _IN_NAME
    return _PLAIN


def _phrase_ends(text: str, language: str) -> set[int]:
    """The offsets at which phrases end, in the unspaced languages that BudouX has a model of."""
    name = _PHRASE_MODELS.get(language)
    return set(accumulate(map(len, _phrase_parser(name).parse(text)))) if name else set()


@cache
def _phrase_parser(name: str) -> Any:
    return getattr(import_extra("budoux", "audio", "subtitling"), f"load_default_{name}_parser")()
