"""A static trigram under --memory, on the books and on ten synthetic copies of them."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.harness import LMADAPT, arguments, at_most, part, run, stored_bytes, table, texts

COPIES, COMMON = 10, 200
LIMIT = 1 << 30


def write_copies(data: Path, folder: Path) -> tuple[list[Path], int]:
    """The files, and the words in each. But for the commonest, each word of copy k is swapped for
    the one k places on among ten of like frequency, so most of its n-grams are new.
    """
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc

    lines = pc.ascii_split_whitespace("\n".join(texts(part(data, "books", "train"))).splitlines())
    words = lines.flatten().dictionary_encode()
    ids, paths = words.indices.to_numpy(), [folder / f"{copy}.txt" for copy in range(COPIES)]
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
        with ProcessPoolExecutor(1) as pool:  # a child would start with this process's peak
            paths, words = pool.submit(write_copies, options.data, Path(scratch)).result()
        rows, times = [], []
        for count in (1, COPIES):
            model = Path(scratch) / f"model-{count}"
            flags = ["--config", "static", "--memory", LIMIT, "--device", options.device]
            used = run(*LMADAPT, "train", *paths[:count], "-o", model, *flags)
            size = stored_bytes(model)
            times.append(used.seconds)
            rows.append(
                [
                    f"{count * words / 1e6:.0f}M" + ", synthetic" * (count > 1),
                    f"{used.seconds:.0f} s"
                    + f", {at_most(times[-1] / times[0], 13)}" * (count > 1),
                    f"{size / 1e9:.2f} GB",
                    f"{used.peak_bytes / 1e9:.2f} GB",
                    at_most((used.peak_bytes - size) / LIMIT, 1.25),
                ]
            )
    table(["words", "time", "model", "peak", "peak less the model, against `--memory 1G`"], rows)


if __name__ == "__main__":
    main()
