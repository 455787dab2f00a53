"""The cases that the default weights are fitted on: the calls of dev, and half of a textbook.

Whole calls with their own notes would teach the network that every transcript is an hour long, has
errors, and comes with slides. So the calls also come as excerpts, as perfect transcripts, with
another call's notes, with a single page, and with glossaries of many lengths.
"""

import random
import re
from collections.abc import Iterator
from itertools import cycle, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wordfreq
from rapidfuzz.distance import Levenshtein

from benchmarks.correction.calls import RECOGNISERS, Calls
from benchmarks.correction.right_prose import STYLES, sections
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.text import Documents

_RARE_ZIPF = 3.8
_WORD = re.compile(r"[^\W\d_][\w&-]*\w")


class Pair(NamedTuple):
    text: str
    reference: str


class Case(NamedTuple):
    kind: str
    call: str
    notes: Documents
    pairs: dict[str, list[Pair]]  # by recogniser


def cases(calls: Calls) -> Iterator[Case]:
    outputs = {name: calls.texts(name) for name in (*RECOGNISERS, "references")}
    rare_words = [word.title() for word in islice(wordfreq.iter_wordlist("en"), 15_000, 150_000)]
    rare_words = list(filter(str.isalpha, rare_words))
    for call, reference in calls.references.items():
        chance = random.Random(call)
        notes = calls.notes[call]
        lines = notes.lines.to_pylist()
        whole = {name: [Pair(texts[call], reference)] for name, texts in outputs.items()}
        names = chance.sample(RECOGNISERS, len(RECOGNISERS))
        yield Case("own notes", call, notes, whole)
        for step, name in enumerate(names[:2], 1):
            yield Case(
                "other notes", call, calls.notes[calls.another(call, step)], {name: whole[name]}
            )
        excerpts = {name: _excerpts(whole[name][0], chance) for name in outputs}
        yield Case("excerpts", call, notes, {name: excerpts[name] for name in names[:2]})

        of_notes = _rare("\n".join(lines))
        spoken = sorted(_rare(reference, of_notes).values())
        for name, n_others in zip([*names, "references"], (0, 100, 1000, 8000, 30), strict=True):
            terms = chance.sample(spoken, int(len(spoken) * chance.uniform(0.2, 1)))
            terms += chance.sample(rare_words, n_others)
            yield Case("glossary", call, _documents(terms), {name: whole[name]})

        short = [
            (name, pair) for name in outputs for pair in excerpts[name] if len(pair.text) < 2500
        ]
        for name, pair in chance.sample(short, min(len(short), 60)):
            spoken = list(_rare(pair.reference, of_notes).values())
            if chance.random() < 0.6:
                others = chance.sample(sorted(of_notes.values()), chance.choice((1, 3, 10, 40)))
                yield Case(
                    "excerpt with glossary", call, _documents(spoken + others), {name: [pair]}
                )
            else:
                own = [next(line for line in lines if term in line) for term in spoken]
                page = own + chance.sample(lines, min(len(lines), chance.choice((3, 10, 30))))
                yield Case("excerpt with page", call, _documents(page), {name: [pair]})


def prose_cases(data: Path) -> Iterator[Case]:
    """Yields the sections of a textbook's dev half, in which every like word is another one."""
    styles = cycle(STYLES.values())
    for section, style in zip(sections(data, "anatomy", "dev"), styles, strict=False):
        lines = [line for notes in style(section) for line in notes.splitlines()]
        pairs = {"references": [Pair(section.text, section.text)]}
        yield Case("right prose", "anatomy", _documents(lines), pairs)


def _rare(text: str, among: dict[str, str] | None = None) -> dict[str, str]:
    """Its rare words by their lower case; or those of `among` that it has."""
    words = {word.lower(): word for word in _WORD.findall(text)}
    if among is not None:
        return {key: among[key] for key in words if key in among}
    return {
        key: word for key, word in words.items() if wordfreq.zipf_frequency(key, "en") < _RARE_ZIPF
    }


def _documents(lines: list[str]) -> Documents:
    return Documents(string_array(lines), np.array([len(lines)]), {}, "the notes")


def _excerpts(whole: Pair, chance: random.Random) -> list[Pair]:
    """It is cut where both sides agree, into pieces of 10 to 2,000 words."""
    sides = [side.split() for side in whole]
    plain = [[re.sub(r"\W", "", word.lower()) for word in side] for side in sides]
    cuts = [(0, 0)]
    size = 10.0
    for tag, first, _, other, _ in Levenshtein.opcodes(*plain):
        if tag == "equal" and first - cuts[-1][0] >= size:
            cuts.append((first, other))
            size = 10 * 200 ** chance.random()
    return [
        Pair(" ".join(sides[0][start[0] : end[0]]), " ".join(sides[1][start[1] : end[1]]))
        for start, end in pairwise(cuts)
    ]
