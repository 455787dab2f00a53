"""Listing what the notes changed in the recogniser's own text, and what they suggest."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher

from lmadapt_torch.notes.occurrences import Casing
from lmadapt_torch.notes.term_index import Match, TermIndex, keyed_words
from lmadapt_torch.notes.written_forms import Revision
from lmadapt_torch.text.scripts import UNSPACED_CHARACTER, has_letters
from lmadapt_torch.transcript import Change

_TOKEN = re.compile(rf"{UNSPACED_CHARACTER}|(?:(?!{UNSPACED_CHARACTER})\S)+")


def changes_from(first_pass: str, revision: Revision, index: TermIndex | None) -> list[Change]:
    """Neighbouring words that differ are one change. A term is never shown in part."""
    final = revision.text
    text = final.text
    matches = [] if index is None else list(index.matches(text, keyed_words(text)))
    changes = []
    for old, start, end in _differences(first_pass, text, matches):
        terms = [match.term for match in matches if match.start < end and start < match.end]
        term = max(terms, key=lambda term: term.log_raise, default=None)
        has_note = term is not None and (
            term.log_raise or term.is_listed or term.casing == Casing.CODED
        )
        note, source = index.note(term) if index and term and has_note else (None, None)
        numbers = final.words_at(max(0, start - 2) if start == end else start, end + (start == end))
        # What only the search changed has the confidence of its words.
        confidences = [
            each.confidence for each in revision.made if each.start < end and start < each.end
        ]
        confidences = confidences or [final.words[number].confidence for number in numbers]
        changes.append(
            Change(
                start=final.words[numbers[0]].start if numbers else None,
                end=final.words[numbers[-1]].end if numbers else None,
                old=old,
                new=text[start:end],
                note=note,
                source=source,
                offset=start,
                confidence=min(confidences, default=None),
            )
        )
    return changes


def suggestions_from(revision: Revision, index: TermIndex) -> Iterator[Change]:
    final = revision.text
    for each in revision.suggested:
        numbers = final.words_at(each.start, each.end)
        note, source = index.note(each.term)
        yield Change(
            start=final.words[numbers[0]].start if numbers else None,
            end=final.words[numbers[-1]].end if numbers else None,
            old=final.text[each.start : each.end],
            new=each.new,
            note=note,
            source=source,
            offset=each.start,
            confidence=each.confidence,
        )


def _differences(before: str, after: str, matches: list[Match]) -> Iterator[tuple[str, int, int]]:
    """The old words, and the characters of the new."""
    olds = list(_TOKEN.finditer(before))
    news = list(_TOKEN.finditer(after))
    matcher = SequenceMatcher(None, [each[0] for each in olds], [each[0] for each in news], False)
    pairs = {
        left + n: top + n for top, left, size in matcher.get_matching_blocks() for n in range(size)
    }
    numbers = [n for n, each in enumerate(news) if not _has_part(each, matches)]
    for match in matches:  # a term's words are all kept, or all part of a change
        own = [n for n, each in enumerate(news) if _has_part(each, [match])]
        if all(n in pairs for n in own) and pairs[own[-1]] - pairs[own[0]] == len(own) - 1:
            numbers += own
    kept = sorted({(pairs[n], n) for n in numbers if n in pairs})
    top = 0
    left = 0
    for bottom, right in [*kept, (len(olds), len(news))]:
        old = before[olds[top].start() : olds[bottom - 1].end()] if bottom > top else ""
        start = news[left].start() if left < len(news) else len(after)
        end = news[right - 1].end() if right > left else start
        if old != after[start:end]:
            yield _trimmed(old, after, start, end)
        top = bottom + 1
        left = right + 1


def _has_part(token: re.Match[str], matches: list[Match]) -> bool:
    return any(token.start() < match.end and match.start < token.end() for match in matches)


def _trimmed(old: str, text: str, start: int, end: int) -> tuple[str, int, int]:
    """Trims the punctuation that both have at their ends."""
    while old and start < end and old[0] == text[start] and not has_letters(old[0]):
        old = old[1:]
        start += 1
    while old and start < end and old[-1] == text[end - 1] and not has_letters(old[-1]):
        old = old[:-1]
        end -= 1
    return old, start, end
