"""Merging two passes: the recogniser's own text stands, except where the notes give a reason.

The second pass, which favours the notes' terms, only proposes. Where it has a term and the first
has other words in that place, the term may replace them. So nothing is added or dropped, and the
first pass's punctuation and numbers stay.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lmadapt_torch.correction.word_alignment import common_cuts, similarity
from lmadapt_torch.notes.occurrences import Casing
from lmadapt_torch.notes.term_index import Match, Term, TermIndex, Word, keyed_words
from lmadapt_torch.notes.written_forms import with_capital_of
from lmadapt_torch.text.scripts import has_unspaced_script
from lmadapt_torch.transcript import TimedText
from lmadapt_torch.transcript.words import Edit

# Gains, in nats. On real talks and dev speech, smaller ones spoiled as much as they mended.
_GAIN_OVER_A_WORD = 2.0
_GAIN_OVER_AN_ENDING = 5.0  # the recogniser knows grammar better than the notes do
_CLEARLY_A_TERM = 4.0  # and not a common word that is stressed by capitals
_NO_WORD = -15.0  # the log probability below which the old word is none of the language's
_LEAST_SIMILARITY = 0.2
_LEAST_SIMILARITY_OF_SOUNDS = 0.9
_LENGTH_RATIO = 2.5
_SENTENCE_MARGIN = 8  # characters before a word that tell whether it starts a sentence


class Difference(NamedTuple):
    edit: Edit  # of the first pass
    new_span: tuple[int, int]  # the characters of the second
    old: str
    term: Term  # the first that the new words have
    gain: float  # how much further the notes raise the new words than the old, in nats
    cost: float  # how much less likely the recogniser finds them
    old_log_prob: float  # in the language
    old_confidence: float  # the recogniser's

    @property
    def similarity(self) -> float:
        return max(similarity(self.old, new) for new in (self.edit.new, self.term.written))


def margin_of(proposal: Difference) -> float:
    """Returns by how many nats the notes outweigh the recogniser; negative if they do not.

    The new words must also be like the old.
    """
    old = proposal.old.lower()
    new = proposal.edit.new.lower()
    margin = proposal.gain - max(0, proposal.cost)
    if has_unspaced_script(old):
        is_as_long = len(old) == len(new) or not re.fullmatch(r"[\u3400-\u9fff]+", new)
        is_alike = is_as_long and proposal.similarity >= _LEAST_SIMILARITY_OF_SOUNDS
        return margin if is_alike else -math.inf
    lengths = len(new), len(proposal.term.written)
    is_as_long = min(lengths) / _LENGTH_RATIO <= len(old) <= max(lengths) * _LENGTH_RATIO
    if not is_as_long or proposal.similarity < _LEAST_SIMILARITY:
        return -math.inf
    is_word = proposal.old_log_prob > _NO_WORD or not old.isalpha()
    if old.startswith(proposal.term.written.lower()) or (is_word and new.startswith(old)):
        return min(margin, proposal.gain - _GAIN_OVER_AN_ENDING)
    return min(margin, proposal.gain - _GAIN_OVER_A_WORD) if is_word else margin


def proposals(first: TimedText, second: TimedText, index: TermIndex) -> Iterator[Difference]:
    """They are in order, and do not overlap."""
    old_words = keyed_words(first.text)
    new_words = keyed_words(second.text)
    old_matches = list(index.matches(first.text, old_words))
    new_matches = [each for each in index.matches(second.text, new_words) if each.term.log_raise]
    for olds, news in _differences(old_words, new_words, new_matches):
        start, end = old_words[olds[0]].start, old_words[olds[-1]].end
        new_start = new_words[news[0]].start
        new_end = new_words[news[-1]].end
        old = first.text[start:end]
        new = second.text[new_start:new_end]
        terms = _terms_in(new_matches, news)
        if _letters(old) == f"{_letters(new)}s" and old.endswith("s"):  # lists have the singular
            new += "s"
        if not _keeps_the_writing(old, new, terms):
            continue
        starts = starts_sentence(first.text, start), starts_sentence(second.text, new_start)
        new = _in_right_case(old, new, terms[0], *starts)
        log_confidence = second.log_confidence(new_start, new_end)
        yield Difference(
            edit=Edit(start, end, new, math.exp(log_confidence)),
            new_span=(new_start, new_end),
            old=old,
            term=terms[0],
            gain=_log_raise(terms) - _log_raise(_terms_in(old_matches, olds)),
            cost=first.log_confidence(start, end) - log_confidence,
            old_log_prob=index.log_prob(old),
            old_confidence=math.exp(first.log_confidence(start, end)),
        )


def _differences(
    old: Sequence[Word], new: Sequence[Word], matches: Sequence[Match]
) -> Iterator[tuple[range, range]]:
    """For each term of the new words that the old ones lack: the two spans that correspond."""
    old_keys = [word.key for word in old]
    new_keys = [word.key for word in new]
    in_terms = {number for match in matches for number in match.words}

    def likeness(olds: range, news: range) -> float:
        return similarity("".join(old_keys[n] for n in olds), "".join(new_keys[n] for n in news))

    cuts = common_cuts(old_keys, new_keys)
    done = 0
    for match in matches:
        if match.words.start < done:
            continue
        # Of several cuts at one place, the tightest: a word that only the old have stays.
        top, left = max(cut for cut in cuts if cut[1] <= match.words.start)
        bottom, right = min(cut for cut in cuts if cut[1] >= match.words.stop)
        olds = range(top, bottom)
        news = range(left, right)
        done = right
        # A neighbour of the term goes with it only if the letters fit better so.
        for edge, rest in ((0, slice(1, None)), (-1, slice(None, -1))):
            can_drop = len(olds) > 1 and news[edge] not in in_terms
            if can_drop and likeness(olds[rest], news[rest]) >= likeness(olds, news):
                olds = olds[rest]
                news = news[rest]
        if olds and [old_keys[n] for n in olds] != [new_keys[n] for n in news]:
            yield olds, news


def _terms_in(matches: Sequence[Match], words: range) -> list[Term]:
    return [each.term for each in matches if not set(words).isdisjoint(each.words)]


def _log_raise(terms: Sequence[Term]) -> float:
    return sum(term.log_raise for term in terms)


def _keeps_the_writing(old: str, new: str, terms: Sequence[Term]) -> bool:
    """Whether the change keeps every digit, comma, stop and apostrophe, and adds none."""
    if re.sub("['’]", "", old.lower()) == re.sub("['’]", "", new.lower()):
        return False
    old_digits = re.sub(r"\D", "", old)
    written = "".join(term.written for term in terms)
    if old_digits and old_digits not in (re.sub(r"\D", "", new), re.sub(r"\D", "", written)):
        return False
    has_mark = re.compile(r"[,;:!?%$€£\"“”()、，。；：！？]|\.\s|\d\.\d").search
    return not (has_mark(old) or has_mark(new))


def _in_right_case(old: str, new: str, term: Term, old_is_first: bool, new_is_first: bool) -> str:
    """The flags say whether each starts a sentence in its own pass."""
    is_acronym = term.casing == Casing.CODED and term.log_raise > _CLEARLY_A_TERM
    if is_acronym and new.lower() == term.written.lower():
        return term.written
    if old_is_first or not term.written.islower() or term.casing == Casing.UNKNOWN:
        new = with_capital_of(old, new)
    is_plain = new_is_first or term.written.islower()
    return new.lower() if is_plain and old[0].islower() and new[1:].islower() else new


def _letters(text: str) -> str:
    return re.sub(r"[ -]", "", text.lower())


def starts_sentence(text: str, place: int) -> bool:
    before = text[max(0, place - _SENTENCE_MARGIN) : place]
    return re.search(r"(?:^|[.!?…\n])\W*$", before) is not None
