"""A segment: the transcript of one stretch of a recording."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from lmadapt_torch.transcript.words import TimedWord

_FULL_WIDTH_STOPS = tuple("。、，！？；：」』")  # these bring their own space


class Change(NamedTuple):
    start: float | None  # seconds; None if the words have no times
    end: float | None
    old: str
    new: str
    note: str | None  # the line of the notes that has the new term; None if the model chose it
    source: str | None  # that line's file
    offset: int  # in its segment's text: of the new words, or of a suggestion's old ones
    confidence: float | None = None  # that it is right


class Excerpt(NamedTuple):
    """A part of a corrected text, with as much of a `Segment` as a report needs."""

    start: float | None  # seconds
    text: str
    changes: Sequence[Change]


class Hypothesis(NamedTuple):
    text: str
    scores: dict[str, float]  # `score`; from a CTC search, also its parts `am` and `lm`


@dataclass(frozen=True)
class Segment:
    """Up to a minute of speech. Times are in seconds from the start of the recording."""

    recording: str  # its id
    start: float
    end: float
    text: str
    words: tuple[TimedWord, ...] = field(repr=False)
    language: str | None = None  # None if a CTC recogniser had no need to know it
    first_pass: str | None = field(default=None, repr=False)  # the text without notes or a model
    hypotheses: tuple[Hypothesis, ...] = field(default=(), repr=False)  # best first
    changes: tuple[Change, ...] = field(default=(), repr=False)  # from the first pass
    suggestions: tuple[Change, ...] = field(default=(), repr=False)  # changes that were not made

    @staticmethod
    def of_json(values: dict[str, Any]) -> "Segment":
        """The inverse of `dataclasses.asdict`, after a trip through JSON."""
        words = tuple(TimedWord(*each) for each in values["words"])
        hypotheses = tuple(Hypothesis(*each) for each in values["hypotheses"])
        changes = tuple(Change(*each) for each in values.get("changes", ()))
        suggestions = tuple(Change(*each) for each in values.get("suggestions", ()))
        return replace(
            Segment(**values),
            words=words,
            hypotheses=hypotheses,
            changes=changes,
            suggestions=suggestions,
        )


def join_texts(texts: Iterable[str]) -> str:
    """Joins the texts of neighbouring segments."""
    spaced = (text if text.endswith(_FULL_WIDTH_STOPS) else f"{text} " for text in texts if text)
    return "".join(spaced).rstrip()
