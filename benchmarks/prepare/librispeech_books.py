"""Text from the books that LibriSpeech's speakers read: notes, lists of rare words, and a corpus.

Every sentence that shares eight words in a row with a reference is left out of them all.
"""

import random
import re
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, groupby
from pathlib import Path

from benchmarks.prepare.english import sentences
from benchmarks.prepare.layout import Document, PreparationError, find, write_documents

OVERLAP = 8  # words
NOTES_WORDS = 20_000
DOCUMENT_WORDS = 2000
CORPUS_WORDS = 16_000_000
DOCUMENTS_OF_A_BOOK = 14
COMMON_WORDS = 5000
DISTRACTORS = 100  # as in Le and others (2021)
References = dict[str, dict[str, str]]  # by chapter, and then by utterance
Ngrams = set[tuple[str, ...]]


def write_texts(root: Path, references: References, data: Path) -> None:
    books = {path.parent.name: path for path in sorted(root.glob("books/*/*/*.txt*"), reverse=True)}
    if not books:
        raise PreparationError(f"there is no {root / 'books'}. Unpack original-books.tar.gz there.")
    book_ids = _book_ids(find(root, "CHAPTERS.TXT"))
    read = {chapter: book_ids.get(chapter) for chapter in references}
    spoken = {chapter: _ngrams(" ".join(own.values())) for chapter, own in references.items()}
    all_spoken = set().union(*spoken.values())
    notes = []
    related = []
    for chapter, book in read.items():
        lines = _around(_lines(books[book]), spoken[chapter], all_spoken) if book in books else []
        if not lines:
            print(f"Chapter {chapter} was not found in its book, so it has no notes.")
            continue
        notes.append({"id": chapter, "text": "\n".join(lines)})
        related += _documents(lines, chapter)
    others = [path for book, path in sorted(books.items()) if book not in read.values()]
    corpus = _corpus(others, all_spoken)
    write_documents(data / "books/train.jsonl.xz", corpus)
    write_documents(data / "librispeech-speech/notes.jsonl.xz", notes)
    write_documents(data / "librispeech-speech/related.jsonl.xz", related)
    write_documents(data / "librispeech-speech/phrases.jsonl.xz", _phrases(references, corpus))


def _book_ids(path: Path) -> dict[str, str]:
    """By 'READER-CHAPTER'. The columns are chapter, reader, minutes, subset, project and book."""
    lines = path.read_text("utf-8", "replace").splitlines()
    rows = [[cell.strip() for cell in line.split("|")] for line in lines if line[:1].isdecimal()]
    if not rows or min(map(len, rows)) < 6:
        raise PreparationError(f"{path} lacks the columns of LibriSpeech's table of chapters.")
    return {f"{row[1]}-{row[0]}": row[5] for row in rows}


def _lines(path: Path) -> list[str]:
    """A book's sentences in upper case, without Project Gutenberg's own text."""
    try:
        text = path.read_text("utf-8")
    except UnicodeDecodeError:
        text = path.read_text("latin-1")
    text = re.split(r"\*\*\* ?START OF.*", text)[-1]
    text = re.split(r"\*\*\* ?END OF", text)[0]
    paragraphs = re.split(r"\n\s*\n", text)
    return [line.upper() for paragraph in paragraphs for line in sentences(paragraph)]


def _ngrams(text: str) -> Ngrams:
    words = text.split()
    return set(zip(*(words[start:] for start in range(OVERLAP)), strict=False))


def _around(lines: list[str], own: Ngrams, all_spoken: Ngrams) -> list[str]:
    """The sentences nearest to a spoken passage, which is cut out from its first to its last."""
    matches = [number for number, line in enumerate(lines) if _ngrams(line) & own]
    if not matches:
        return []
    ends = list(accumulate(len(line.split()) for line in lines))
    middle = ends[matches[len(matches) // 2]]
    matches = [n for n in matches if abs(ends[n] - middle) < NOTES_WORDS]  # the rest are repeats
    first, last = matches[0] - 2, matches[-1] + 2  # short sentences at its edges match nothing
    unspoken = [
        number
        for number, line in enumerate(lines)
        if not (first <= number <= last or _ngrams(line) & all_spoken)
    ]
    unspoken.sort(key=lambda number: abs(ends[number] - middle))
    totals = accumulate(len(lines[number].split()) for number in unspoken)
    kept = (number for number, total in zip(unspoken, totals, strict=True) if total <= NOTES_WORDS)
    return [lines[number] for number in sorted(kept)]


def _documents(lines: list[str], name: str) -> Iterator[Document]:
    starts = accumulate((len(line.split()) for line in lines), initial=0)
    placed = zip(starts, lines, strict=False)
    for number, own in groupby(placed, lambda pair: pair[0] // DOCUMENT_WORDS):
        yield {"id": f"{name}-{number:03}", "text": "\n".join(line for _, line in own)}


def _corpus(books: list[Path], all_spoken: Ngrams) -> list[Document]:
    """Evenly spaced stretches of the books that no chapter is from."""
    corpus: list[Document] = []
    for path in books:
        if len(corpus) * DOCUMENT_WORDS >= CORPUS_WORDS:
            break
        lines = [line for line in _lines(path) if not _ngrams(line) & all_spoken]
        documents = list(_documents(lines, path.parent.name))
        corpus += documents[:: max(1, len(documents) // DOCUMENTS_OF_A_BOOK)][:DOCUMENTS_OF_A_BOOK]
    return corpus


def _phrases(references: References, corpus: list[Document]) -> list[Document]:
    """Each utterance's rare words, among others."""
    counts = Counter(word for document in corpus for word in document["text"].split())
    ranked = [word for word, _ in counts.most_common()]
    common = set(ranked[:COMMON_WORDS])
    rare = ranked[COMMON_WORDS:]
    draw = random.Random(0)
    lists = []
    for own in references.values():
        for key, text in own.items():
            words = set(text.split()) - common | set(draw.sample(rare, min(DISTRACTORS, len(rare))))
            lists.append({"id": key, "text": "\n".join(sorted(words))})
    return lists
