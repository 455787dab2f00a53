"""Replacements by terms of the notes: those that are made, and those that are only suggested."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lmadapt_torch.notes.term_index import Term
from lmadapt_torch.transcript.timed_text import Edit, TimedText


class Replacement(NamedTuple):
    start: int  # characters
    end: int
    new: str
    term: Term
    confidence: float = 1  # that it is right
    is_applied: bool = True
    word_confidence: float | None = None  # the recogniser's in the new words, if it scored them

    @property
    def edit(self) -> Edit:
        return Edit(self.start, self.end, self.new, self.word_confidence)

    def moved(self, characters: int) -> "Replacement":
        return self._replace(start=self.start + characters, end=self.end + characters)

    def overlaps(self, others: Iterable["Replacement"]) -> bool:
        return any(self.start < each.end and each.start < self.end for each in others)


@dataclass(frozen=True)
class Revision:
    """A text after some rounds of replacements. All spans are of the text as it now is."""

    text: TimedText
    made: tuple[Replacement, ...] = ()  # each spans its new words
    suggested: tuple[Replacement, ...] = ()  # each spans its old words; in order

    def revised(self, found: Sequence[Replacement]) -> "Revision":
        """Returns it after one more round. A suggestion gives way to any earlier one, or change."""
        applied = [each for each in found if each.is_applied]
        taken = [*self.made, *self.suggested]
        suggested = [each for each in self.suggested if not each.overlaps(applied)]
        suggested += [each for each in found if not (each.is_applied or each.overlaps(taken))]

        def after_edits(each: Replacement) -> Replacement:
            earlier = (other for other in applied if other.end <= each.start)
            return each.moved(sum(len(one.new) - (one.end - one.start) for one in earlier))

        made = [each._replace(end=each.start + len(each.new)) for each in applied]
        return Revision(
            text=self.text.edited([each.edit for each in applied]),
            made=tuple(map(after_edits, [*self.made, *made])),
            suggested=tuple(sorted(map(after_edits, suggested), key=lambda each: each.start)),
        )
