"""Indexing an archive of 10,000 files and of 100,000, and using the index again."""

import os
import random
import tempfile
from pathlib import Path

from benchmarks.correction.calls import Calls
from benchmarks.harness import LMADAPT, arguments, gigabytes, part, run, table, texts

SIZES = (10_000, 100_000)  # files
LINES = 15  # of each; about 300 words
SPOKEN = 3000  # words, as in twenty minutes


def write_archive(folder: Path, sentences: list[str], count: int) -> None:
    """Each file is a run of the books' sentences."""
    chance = random.Random(0)
    for number in range(count):
        path = folder / f"{number // 1000}" / f"{number}.txt"
        path.parent.mkdir(parents=True, exist_ok=True)
        first = chance.randrange(len(sentences) - LINES)
        path.write_text("\n".join(sentences[first : first + LINES]), "utf-8")


def main() -> None:
    options = arguments(__doc__)
    sentences = "\n".join(texts(part(options.data, "books", "train"))).splitlines()
    words = next(iter(Calls(options.data, "test").texts("google").values())).split()
    rows = []
    for count in SIZES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
            write_archive(folder / "archive", sentences, count)
            (folder / "talk.txt").write_text(" ".join(words[:SPOKEN]), "utf-8")
            correct = [*LMADAPT, "correct", folder / "talk.txt", "--device", options.device]
            alone = run(*correct, "--adapt-to", folder / "archive/0/0.txt")
            first, again = (run(*correct, "--archive", folder / "archive") for _ in range(2))
            (folder / "archive/0/0.txt").write_text("It has changed.")
            changed = run(*correct, "--archive", folder / "archive")
            size = sum(each.stat().st_size for each in (folder / "cache").rglob("*.arrow"))
        times = [f"{each.seconds - alone.seconds:.1f} s" for each in (first, again, changed)]
        rows.append([f"{count:,}", *times, gigabytes(first.peak_bytes), gigabytes(size)])
    header = ["files", "the first use", "the next", "after one file has changed"]
    table([*header, "peak memory", "the index"], rows)


if __name__ == "__main__":
    main()
