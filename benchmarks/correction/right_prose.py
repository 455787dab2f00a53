"""What `correct` changes in published prose, which stands for a transcript that is right."""

import json
import lzma
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import lmadapt_torch
from benchmarks.harness import arguments, say, table
from lmadapt_torch.errors import suppress_notices

BLOCK = 12  # sections, or about two chapters; dev and test take such blocks in turn
HEADER = ["text", "notes", "words", "changed", "in 100,000", "case or spacing", "suggestions"]


class Section(NamedTuple):
    text: str
    notes: str  # its summary
    glossary: str


STYLES: dict[str, Callable[[Section], list[str]]] = {
    "summary and glossary": lambda section: [section.notes, section.glossary],
    "summary": lambda section: [section.notes],
    "glossary in Title Case": lambda section: [section.glossary.title()],
}


def sections(data: Path, name: str, part: str | None = None) -> list[Section]:
    with lzma.open(data / "right-prose" / f"{name}.jsonl.xz") as file:
        records = list(map(json.loads, file))
    return [
        Section(record["text"], record["notes"], record.get("glossary") or "")
        for number, record in enumerate(records)
        if part in (None, ("dev", "test")[number // BLOCK % 2])
    ]


def results(chosen: list[Section], style: str, language: str, device: str) -> Iterator:
    for section in chosen:
        if notes := list(filter(None, STYLES[style](section))):
            yield lmadapt_torch.correct(
                [section.text], adapt_to=notes, language=language, device=device
            )


def letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def main() -> None:
    options = arguments(__doc__)
    anatomy = {part: sections(options.data, "anatomy", part) for part in ("dev", "test")}
    rows = []
    respelled = []
    with suppress_notices():
        for label, chosen, style, language in [
            ("anatomy, dev", anatomy["dev"], "summary and glossary", "en"),
            ("anatomy, test", anatomy["test"], "summary and glossary", "en"),
            ("anatomy, test", anatomy["test"], "glossary in Title Case", "en"),
            ("German", sections(options.data, "debian-de"), "summary", "de"),
        ]:
            found = list(results(chosen, style, language, options.device))
            n_words = sum(len(each.first_pass["0"].split()) for each in found)
            changes = [change for each in found for change in each.changes["0"]]
            own = [each for each in changes if letters(each.old) != letters(each.new)]
            n_changed = sum(len(each.old.split()) for each in own)
            n_suggested = sum(len(each.suggestions["0"]) for each in found)
            rate = f"{1e5 * n_changed / n_words:.1f}"
            counts = [n_changed, rate, len(changes) - len(own), n_suggested]
            rows.append([label, style, f"{n_words:,}", *counts])
            respelled += (f"{each.old} → {each.new}" for each in own)
    table(HEADER, rows)
    say(f"The words that change: {', '.join(dict.fromkeys(respelled)) or 'none'}.")


if __name__ == "__main__":
    main()
