"""What a transcript has beside speech: speakers' labels, times, tags, sounds and links.

A line may begin like a label by chance, as "Note: we are late" does. Such a start is never
corrected. But it is left out of the speech only if the rest of the file shows it to be a label.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from lmadapt_torch.text.scripts import has_unspaced_script
from lmadapt_torch.transcript.lines import Line

_CLOCK = r"[(\[]?\d+:\d\d?[\d:.,]*[)\]]?"
_TIME_LINE = re.compile(rf"{_CLOCK}(?:\s*[-–]+>?\s*{_CLOCK})?")
_OPENING = rf"[\s>*_#•–—-]*+(?:(?:{_CLOCK}(?:\s*[-–]+>?\s*{_CLOCK})?|\d+\.)[\s|–-]*)?[*_]*+"
_NAME = r"(?P<name>[^\W_][^:：!?…。]{0,79}?)"
# Teams and Otter head each turn so. Speech has no two spaces before a time.
_TIMED_HEADING = re.compile(rf"(?:{_NAME}\s\s+)?{_CLOCK}(?:\s*[-–]+>?\s*{_CLOCK})?")
_BEFORE_SPEECH = (
    # Ana Ruiz: or Ana Ruiz (0:03):
    re.compile(rf"{_OPENING}{_NAME}(?:\s+{_CLOCK})?[*_]*\s?(?::(?![\d/])|：)[*_]*"),
    # Ana Ruiz  0:03
    re.compile(rf"{_OPENING}{_NAME}[*_]*(?:\s*{_CLOCK}$|\s\s+{_CLOCK})"),
    # (Ana Ruiz) or [Ana Ruiz]
    re.compile(rf"{_OPENING}[(\[（]{_NAME}[)\]）]:?"),
)
_HEADING = re.compile(rf"{_OPENING}{_NAME}(?<![.,;])[*_]*$")
_PARTICLE = re.compile(r"d[aeiou]s?|de[lnr]|v[ao]n|te[nr]|l[ae]|[ae]l|bin|ibn|y|of|and|\W+|\S+@\S+")
_TAG = r"<[^<>\s]+(?: [^<>\s]+){0,2}>|<\w+\s[^<>=]*=[^<>]*>"
_ASIDE = re.compile(
    rf"\[[^\[\]]*\]|{_TAG}|\{{[^{{}}]*\}}|`[^`]*`|(?<![!-~])[!-~]*?(?:://|\w@\w|www\.)[!-~]*"
)
_MAY_HAVE_ASIDES = re.compile(r"[\[<{`@]|://|www\.")
# Sounds in brackets, notes of music, and the dash or arrows of a new speaker.
_UNSAID = re.compile(r"\[[^\[\]]*\]|[♪♫]|^\s*(?:-+|–|>>+)")
_LONGEST_NAME = 8  # words, with a company or a role
_LONGEST_ODD_NAME = 4  # words, of one that is not written as names are
_LONGEST_UNSPACED_NAME = 5  # characters
# The shares of turns with one form of label, from which it is the file's own, and then certain.
_USUAL = 0.4
_EVERYWHERE = 0.8


def with_labels(turns: Sequence[Sequence[Line]]) -> list[Line]:
    """Returns the lines of some cues or paragraphs, with the length of each one's label."""
    lines = [line for turn in turns for line in turn]
    firsts = list(accumulate(map(len, turns), initial=0))
    n_turns = sum(not _TIME_LINE.fullmatch(turn[0].text) for turn in turns)
    labels = {
        n: len(line.text) for n, line in enumerate(lines) if _TIMED_HEADING.fullmatch(line.text)
    }
    openings = [first for first, end in pairwise(firsts) if end - first > 1]
    for form in (*_BEFORE_SPEECH, _HEADING):
        numbers = openings if form is _HEADING else range(len(lines))
        found = {
            n: match for n in numbers if n not in labels and (match := form.match(lines[n].text))
        }
        labels |= _accepted(found, n_turns, is_heading=form is _HEADING)
    return [replace(line, label=labels[n]) if n in labels else line for n, line in enumerate(lines)]


def turns_of(lines: Iterable[Line]) -> list[list[Line]]:
    """Groups lines that have no cues. A line that may be a heading takes the next with it."""
    turns: list[list[Line]] = []
    for line in lines:
        if (
            turns
            and len(turns[-1]) == 1
            and _may_be_heading(turns[-1][0])
            and not _may_be_heading(line)
        ):
            turns[-1].append(line)
        else:
            turns.append([line])
    return turns


def said(line: Line) -> str:
    """Returns the line's speech alone."""
    return " ".join(_UNSAID.sub("", line.text[line.label :]).split())


def speaker_of(line: Line) -> str | None:
    label = line.text[: line.label]
    found = next(filter(None, (form.match(label) for form in (*_BEFORE_SPEECH, _HEADING))), None)
    return None if found is None or _TIME_LINE.fullmatch(label) else found["name"]


def masked(line: Line) -> str:
    """Returns the line's text, with a line feed for each character that must not be changed."""
    text = line.text
    label = line.label
    if not label and (":" in text or "：" in text or "(" in text):
        found = (match for form in _BEFORE_SPEECH if (match := form.match(text)))
        label = next((match.end() for match in found if _may_be_name(match["name"])), 0)
    text = "\n" * label + text[label:]
    if _MAY_HAVE_ASIDES.search(text):
        return _ASIDE.sub(lambda aside: "\n" * len(aside[0]), text)
    return text


def _accepted(
    found: Mapping[int, re.Match[str]], n_turns: int, *, is_heading: bool
) -> dict[int, int]:
    """Of the lines that begin in one form, returns those in which it is a label, with its end."""
    names = Counter(match["name"] for match in found.values() if _is_name(match))
    sure = {name for name, count in names.items() if count > 1 or " " in name}
    n_regulars = sum(names[name] > 1 and " " in name for name in sure)
    is_usual = (bool(sure) and names.total() >= _USUAL * n_turns) or n_regulars > 1
    if is_usual and len(found) >= _EVERYWHERE * n_turns:
        sure = {
            each["name"]
            for each in found.values()
            if len(each["name"].split()) <= _LONGEST_ODD_NAME
        }
    if is_usual or is_heading:
        sure = (sure | names.keys()) if is_usual else set()
    else:
        sure |= set(filter(str.isupper, names))
    return {number: match.end() for number, match in found.items() if match["name"] in sure}


def _is_name(found: re.Match[str]) -> bool:
    """In a line that is all in capitals, those say nothing, and only a short start can be one."""
    name = re.sub(r"\(.*\)", "", found["name"])
    words = name.split()
    if has_unspaced_script(name):
        return len("".join(words)) <= _LONGEST_UNSPACED_NAME
    is_capital = (not word[0].islower() or _PARTICLE.fullmatch(word) for word in words)
    most = 2 if found.string.isupper() else _LONGEST_NAME
    return (
        0 < len(words) <= most and name[0].isalpha() and all(is_capital) and not words[-1].islower()
    )


def _may_be_name(text: str) -> bool:
    words = re.sub(r"\(.*\)", "", text).split()
    if has_unspaced_script(text):
        return len(text) <= _LONGEST_UNSPACED_NAME
    return len(words) <= 2 or (len(words) <= 5 and not (words[0].islower() or words[-1].islower()))


def _may_be_heading(line: Line) -> bool:
    found = _HEADING.match(line.text)
    return found is not None and _is_name(found)
