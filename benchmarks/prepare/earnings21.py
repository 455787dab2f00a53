"""Earnings-21, from a folder with clones of revdotcom/speech-datasets and huangruizhe/ConEC.

The recognisers' transcripts are Rev's. The corrected references, and the notes, are ConEC's.
"""

import shutil
from pathlib import Path

from benchmarks.prepare.layout import PreparationError, find, read_utf8, write_lines

SPLITS = {
    "dev": "4320211 4341191 4344866 4346923 4359971 4360674 4361631 4364366 4365948 4366429 "
    "4366893 4367535 4374910 4382825",
    "test": "4384198 4384744 4385072 4385939 4387332 4387865 4392809 4397800",
}
RECOGNISERS = {
    "amazon": "amazon",
    "google": "google",
    "microsoft": "microsoft",
    "rev-espnet": "rev/espnet",
}


def prepare(source: Path, data: Path) -> None:
    contexts = find(source, "earnings21/contexts")
    outputs = find(source, "earnings21/output")
    folders = {name: outputs / own for name, own in RECOGNISERS.items()}
    folders["references"] = contexts.parent / "transcripts/nlp_references"
    for split, listed in SPLITS.items():
        calls = listed.split()
        for name, folder in folders.items():
            lines = [f"{call} {transcript(find(folder, f'{call}.nlp'))}" for call in calls]
            write_lines(data / "earnings21" / split / f"{name}.txt.xz", lines)
        for call in calls:
            _copy_notes(contexts, call, data / "earnings21/notes" / call)
        print(f"{data / 'earnings21' / split}: {len(calls)} calls")


def transcript(path: Path) -> str:
    """Of an NLP file: a header, and then a token on each line, with columns between bars."""
    header, *rows = (line.split("|") for line in read_utf8(path).split("\n"))
    if header[0] != "token" or "punctuation" not in header:
        raise PreparationError(f"{path} lacks the header of an NLP file.")
    column = header.index("punctuation")
    words = []
    for number, row in enumerate(rows, 2):
        if len(row) > column:
            words.append(row[0] + row[column])
        elif row != [""]:
            raise PreparationError(f"{path}, line {number}, has too few columns.")
    return " ".join(" ".join(words).split())


def _copy_notes(contexts: Path, call: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(find(contexts, f"{call}.names.txt"), folder / "names.txt")
    for path in (contexts / "pdfs").glob(f"{call}_*.pdf"):
        shutil.copyfile(path, folder / path.name)
