"""WikiText-2, from wikitext-2-v1.zip or the Parquet files of Salesforce/wikitext's wikitext-2-v1.

Each article is a document, in lower case and without punctuation.
"""

import re
from pathlib import Path

from benchmarks.prepare.english import sentences
from benchmarks.prepare.layout import Document, PreparationError, find, read_utf8, write_splits

SPLITS = {"train": "train", "dev": "valid", "test": "test"}
_TITLE = re.compile(r"= ([^=].*) =")


def prepare(source: Path, data: Path) -> None:
    paths = {
        name: find(source, f"wiki.{own}.tokens", f"{own}*.parquet") for name, own in SPLITS.items()
    }
    splits = {name: articles(path, SPLITS[name]) for name, path in paths.items()}
    write_splits(data / "wikitext2", splits)


def articles(path: Path, split: str) -> list[Document]:
    """A title stands between blank lines. Without those, the same form is a table's legend."""
    lines = ["", *(line.strip() for line in _lines(path)), ""]
    found: list[list[str]] = []
    for before, line, after in zip(lines, lines[1:], lines[2:], strict=False):
        if _TITLE.fullmatch(line) and not before and not after:
            found.append([])
        elif line and not found:
            raise PreparationError(f"{path} does not begin with an article's title.")
        if line:
            found[-1] += sentences(_untokenised(line))
    return [{"id": f"{split}/{n}", "text": "\n".join(text)} for n, text in enumerate(found)]


def _lines(path: Path) -> list[str]:
    if path.suffix != ".parquet":
        return read_utf8(path).split("\n")
    from pyarrow.parquet import read_table

    return read_table(path)["text"].to_pylist()


def _untokenised(line: str) -> str:
    """WikiText writes 1,000 as '1 @,@ 000', and parts a clitic from its word."""
    line = re.sub(r" @([-,.])@ ", r"\1", line.replace("<unk>", "<rare>"))
    return re.sub(r" (?='(?:s|t|d|m|re|ve|ll)\b)", "", line)
