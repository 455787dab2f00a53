"""Finding the makers' files, and writing ours."""

import json
import lzma
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

Document = dict[str, str]


class PreparationError(Exception):
    """The makers' files are missing, or are not as their description says."""


def find(source: Path, *patterns: str) -> Path:
    """The one file or folder, anywhere under the source, that the first matching pattern names."""
    for pattern in patterns:
        found = sorted(source.rglob(pattern))
        if len(found) > 1:
            raise PreparationError(f"there are both {found[0]} and {found[1]}. Give one's folder.")
        if found:
            return found[0]
    raise PreparationError(f"there is no {' or '.join(patterns)} in {source}. Is it unpacked?")


def read_utf8(path: Path) -> str:
    try:
        return path.read_text("utf-8-sig")
    except UnicodeDecodeError as error:
        raise PreparationError(f"{path} is not UTF-8 text, at byte {error.start}.") from error


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Compressed if the name ends in .xz. The file appears only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    content = "".join(f"{line}\n" for line in lines).encode()
    unfinished = path.with_name(f"{path.name}.part")
    unfinished.write_bytes(lzma.compress(content, preset=1) if path.suffix == ".xz" else content)
    unfinished.replace(path)


def write_documents(path: Path, documents: Sequence[Document]) -> None:
    write_lines(path, (json.dumps(document, ensure_ascii=False) for document in documents))
    n_words = sum(len(document["text"].split()) for document in documents)
    print(f"{path}: {len(documents):,} documents, {n_words:,} words")


def write_splits(folder: Path, splits: Mapping[str, Sequence[Document]]) -> None:
    if empty := [name for name, documents in splits.items() if not documents]:
        raise PreparationError(f"the source has no documents for {' or '.join(empty)}.")
    for name, documents in splits.items():
        write_documents(folder / f"{name}.jsonl.xz", documents)
