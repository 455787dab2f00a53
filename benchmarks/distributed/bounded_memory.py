"""Training under --memory, on the books and on ten synthetic copies of them."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.harness import (
    DEV_BOOKS,
    LMADAPT,
    MIXTURE,
    arguments,
    books_and_dev,
    gigabytes,
    part,
    run,
    stored_bytes,
    table,
    texts,
)

COPIES = 10
COMMON = 200


def write_copies(data: Path, folder: Path) -> tuple[list[Path], int]:
    """The files, and the words in each. But for the commonest, each word of copy k is swapped for
    the one k places on among ten of like frequency, so most of its n-grams are new.
    """
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc

    books = texts(part(data, "books", "train"))[:-DEV_BOOKS]
    lines = pc.ascii_split_whitespace("\n".join(books).splitlines())
    words = lines.flatten().dictionary_encode()
    ids = words.indices.to_numpy()
    paths = [folder / f"{copy}.txt" for copy in range(COPIES)]
    rarer = np.argsort(-np.bincount(ids), kind="stable")[COMMON:]
    alike = rarer[: len(rarer) // COPIES * COPIES].reshape(-1, COPIES)
    for copy, path in enumerate(paths):
        swaps = np.arange(len(words.dictionary))
        swaps[alike] = np.roll(alike, copy, 1)
        swapped = pa.ListArray.from_arrays(lines.offsets, words.dictionary.take(swaps[ids]))
        path.write_text("\n".join(pc.binary_join(swapped, " ").to_pylist()))
    return paths, len(ids)


def main() -> None:
    options = arguments(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        with ProcessPoolExecutor(1) as pool:  # which gives its memory back
            copies, words = pool.submit(write_copies, options.data, Path(scratch)).result()
        (books, *dev) = books_and_dev(options.data, Path(scratch))
        model = Path(scratch) / "model"
        runs = [
            ("default 4-gram", [books], ["--order", 4], None),
            ("default 4-gram", [books], ["--order", 4], "1G"),
            ("mixture of 1,000 topics", [books], [*MIXTURE, "--set", "topics.n_topics=1000"], "1G"),
            ("default trigram, cut into stories", copies[:1], [], "4G"),
            ("default trigram, cut into stories", copies, [], "4G"),
        ]
        rows = []
        for name, corpus, flags, limit in runs:
            flags += ["--device", options.device, *(["--memory", limit] if limit else [])]
            used = run(*LMADAPT, "train", *corpus, *dev, "-o", model, *flags)
            size = f"{len(corpus) * words / 1e6:.0f}M" + ", synthetic" * (len(corpus) > 1)
            figures = map(gigabytes, (used.peak_bytes, stored_bytes(model)))
            rows.append([name, size, limit or "none", f"{used.seconds:.0f} s", *figures])
            print(rows[-1], file=sys.stderr)
    table(["model", "words", "`--memory`", "time", "peak", "stored"], rows)


if __name__ == "__main__":
    main()
