"""Reuters-21578, Distribution 1.0, from the SGML files of reuters21578.tar.gz.

A story is its title and body. Those with no body, and exact repeats, are left out. The splits are
by time, so that the test stories are later than all others.
"""

import html
import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks.prepare.english import sentences
from benchmarks.prepare.layout import Document, PreparationError, write_splits

FIRST_OF_DEV = 19_600
FIRST_OF_TEST = 20_591  # NEWID, which counts the stories in order of time
_STORY = re.compile(r'<REUTERS\b[^>]*\bNEWID="(\d+)"[^>]*>(.*?)</REUTERS>', re.DOTALL)
_SIGN_OFF = re.compile(r"\breuter\W*\Z", re.IGNORECASE)


def prepare(source: Path, data: Path) -> None:
    if not (paths := sorted(source.rglob("reut2-*.sgm"))):
        raise PreparationError(f"there is no reut2-000.sgm in {source}. Is it unpacked?")
    splits: dict[str, list[Document]] = {"train": [], "dev": [], "test": []}
    seen = set()
    for path in paths:
        for number, story in stories(path):
            if story["text"] not in seen:
                seen.add(story["text"])
                splits[_split(number)].append(story)
    write_splits(data / "reuters", splits)


def stories(path: Path) -> Iterator[tuple[int, Document]]:
    content = path.read_text("latin-1")  # one story has a byte that is not ASCII
    found = _STORY.findall(content)
    if not found or len(found) != content.count("<REUTERS"):
        raise PreparationError(f"{path} is cut short, or is not a file of Reuters-21578.")
    for number, story in found:
        body = _SIGN_OFF.sub("", html.unescape(_element(story, "BODY")))
        paragraphs = re.split(r"\n {2,}", body)  # each is indented
        if not (lines := [line for paragraph in paragraphs for line in sentences(paragraph)]):
            continue
        title = " ".join(sentences(html.unescape(_element(story, "TITLE"))))
        text = "\n".join([title, *lines]).strip()
        document = {"id": f"reuters-{int(number):05}", "text": text}
        if topics := re.findall("<D>(.*?)</D>", _element(story, "TOPICS")):
            document["topic"] = topics[0]
        yield int(number), document


def _split(number: int) -> str:
    if number >= FIRST_OF_TEST:
        return "test"
    return "dev" if number >= FIRST_OF_DEV else "train"


def _element(story: str, name: str) -> str:
    found = re.search(f"<{name}>(.*?)</{name}>", story, re.DOTALL)
    return found[1] if found else ""
