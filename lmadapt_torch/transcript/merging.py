"""Merging two passes: the recogniser's own text stands, except where the notes give a reason.

The second pass, which favours the notes' terms, only proposes. The two texts are aligned by their
letters and digits. Where the second has a term and the first has other words that sound like it,
the term replaces them. So nothing is added or dropped, and the first pass's punctuation stays.
"""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from lmadapt_torch.errors import import_extra
from lmadapt_torch.text.notes.terms import Casing
from lmadapt_torch.transcript.term_index import Match, TermIndex, Word, split
from lmadapt_torch.transcript.timed_text import Edit, TimedText
from lmadapt_torch.transcript.written_forms import with_capital_of


class Proposal(NamedTuple):
    edit: Edit  # of the first pass
    old: str
    gain: float  # how much further the notes raise the new words than the old, in nats
    cost: float  # how much less likely the recogniser finds them
    similarity: float  # of their letters, from 0 to 1
    old_log_prob: float  # in the language


def merged(first: TimedText, second: TimedText, index: TermIndex) -> TimedText:
    return first.edited([each.edit for each in proposals(first, second, index) if is_taken(each)])


def is_taken(proposal: Proposal) -> bool:
    return proposal.gain > 0


def proposals(first: TimedText, second: TimedText, index: TermIndex) -> Iterator[Proposal]:
    """They are in order, and do not overlap."""
    old_words = split(first.text)
    new_words = split(second.text)
    old_matches = list(index.matches(first.text, old_words))
    new_matches = [each for each in index.matches(second.text, new_words) if each.term.log_raise]
    for olds, news in _differences(old_words, new_words, new_matches):
        start, end = old_words[olds[0]].start, old_words[olds[-1]].end
        new_start, new_end = new_words[news[0]].start, new_words[news[-1]].end
        old = first.text[start:end]
        new = second.text[new_start:new_end]
        terms = _overlapping(new_matches, news)
        if not _keeps_the_writing(old, new, terms):
            continue
        gain = sum(match.term.log_raise for match in terms)
        gain -= sum(match.term.log_raise for match in _overlapping(old_matches, olds))
        log_confidence = second.log_confidence(new_start, new_end)
        if _starts_sentence(first.text, start) or terms[0].term.casing == Casing.UNKNOWN:
            new = with_capital_of(old, new)
        elif old[0].islower() and _starts_sentence(second.text, new_start):
            new = new[0].lower() + new[1:] if new[1:].islower() else new
        yield Proposal(
            edit=Edit(start, end, new, math.exp(log_confidence)),
            old=old,
            gain=gain,
            cost=first.log_confidence(start, end) - log_confidence,
            similarity=_similarity(old, new),
            old_log_prob=index.log_prob(old),
        )


def _differences(
    old: Sequence[Word], new: Sequence[Word], matches: Sequence[Match]
) -> Iterator[tuple[range, range]]:
    """For each term of the new words that the old ones lack: the two spans that correspond."""
    cuts = _common_cuts(old, new)
    done = 0
    for match in matches:
        if match.words.start < done:
            continue
        # Of several cuts at one place, the tightest: a word that only the old have stays.
        first = max(cut for cut in cuts if cut[1] <= match.words.start)
        last = min(cut for cut in cuts if cut[1] >= match.words.stop)
        olds = range(first[0], last[0])
        news = range(first[1], last[1])
        if olds and [old[n].key for n in olds] != [new[n].key for n in news]:
            done = last[1]
            yield olds, news


def _common_cuts(old: Sequence[Word], new: Sequence[Word]) -> list[tuple[int, int]]:
    """The pairs of word numbers at which an alignment of the letters is between words in both."""
    levenshtein = import_extra("rapidfuzz.distance", "notes", "merging two passes").Levenshtein
    cuts = []
    blocks = levenshtein.opcodes([word.key for word in old], [word.key for word in new])
    anchors = [
        (each.src_start + n, each.dest_start + n)
        for each in blocks
        if each.tag == "equal"
        for n in range(each.src_end - each.src_start)
    ]
    for (above, left), (below, right) in pairwise([(-1, -1), *anchors, (len(old), len(new))]):
        olds = [word.key for word in old[above + 1 : below]]
        news = [word.key for word in new[left + 1 : right]]
        old_numbers = {place: n for n, place in enumerate(accumulate(map(len, olds), initial=0))}
        new_numbers = {place: n for n, place in enumerate(accumulate(map(len, news), initial=0))}
        cuts += [
            (above + 1 + old_numbers[down], left + 1 + new_numbers[across])
            for down, across in _path(levenshtein.opcodes("".join(olds), "".join(news)))
            if down in old_numbers and across in new_numbers
        ]
    return cuts


def _path(blocks: Sequence[tuple[str, int, int, int, int]]) -> Iterator[tuple[int, int]]:
    """Each pair of places in the two strings that an alignment passes through."""
    yield 0, 0
    for _, top, bottom, left, right in blocks:
        for step in range(1, 1 + max(bottom - top, right - left)):
            yield min(top + step, bottom), min(left + step, right)


def _overlapping(matches: Sequence[Match], words: range) -> list[Match]:
    return [m for m in matches if m.words.start < words.stop and words.start < m.words.stop]


def _keeps_the_writing(old: str, new: str, terms: Sequence[Match]) -> bool:
    """False if a digit would be lost, or a comma or a stop lost or brought in."""
    old_digits = re.sub(r"\D", "", old)
    written = "".join(match.term.written for match in terms)
    if old_digits and old_digits not in (re.sub(r"\D", "", new), re.sub(r"\D", "", written)):
        return False
    return not re.search(r"[,;:!?%$€£、，。；：！？]|\.\s", f"{old} {new}")


def _starts_sentence(text: str, place: int) -> bool:
    return re.search(r"(?:^|[.!?…])\W*$", text[:place]) is not None


def _similarity(old: str, new: str) -> float:
    from anyascii import anyascii

    indel = import_extra("rapidfuzz.distance", "notes", "merging two passes").Indel
    old, new = (re.sub(r"[^a-z0-9]", "", anyascii(text).lower()) for text in (old, new))
    return float(indel.normalized_similarity(old, new))
