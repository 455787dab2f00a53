"""The time, memory and size of a mixture of 50 and of 1,000 topic models on the books."""

import tempfile
from pathlib import Path

from benchmarks.harness import LMADAPT, MIXTURE, arguments, at_most, part, run, stored_bytes, table


def size_row(data: Path, n_topics: int, device: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        options = ["-o", folder, "--set", f"topics.n_topics={n_topics}", "--device", device]
        usage = run(*LMADAPT, "train", part(data, "books", "train"), *MIXTURE, *options)
        stored = stored_bytes(Path(folder))
    peak = at_most(usage.peak_bytes / 1e9, 8, " GB")
    return [f"{n_topics:,}", f"{usage.seconds:.0f} s", peak, f"{stored / 1e9:.2f} GB"]


def main() -> None:
    options = arguments(__doc__)
    table(
        ["topics on books", "training", "peak memory", "stored"],
        (size_row(options.data, n_topics, options.device) for n_topics in (50, 1000)),
    )


if __name__ == "__main__":
    main()
