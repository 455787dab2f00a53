"""Each rank's memory and traffic for a mixture of 50 topics, and from those a billion words'."""

import json
import math
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import (
    LMADAPT,
    MIXTURE,
    arguments,
    books_and_dev,
    gigabytes,
    run,
    stored_bytes,
    table,
)

WORDS = 1e9
GPUS = 8


class Run(NamedTuple):
    words: int
    ranks: int
    peak: float  # bytes of the largest rank, beyond those of a run on next to no text
    model: int
    exchanged: float  # bytes, by one rank
    perplexity: float

    def row(self, alone: "Run") -> list[object]:
        share = f"{self.peak / alone.peak:.2f}" if self.words == alone.words else ""
        sizes = [gigabytes(self.peak), share, gigabytes(self.model), gigabytes(self.exchanged)]
        return [f"{self.words / 1e6:.1f}M", self.ranks, *sizes, f"{self.perplexity:.2f}"]


def runtime_bytes(folder: Path, flags: list[object]) -> int:
    """What Python, torch, Lightning and TensorBoard take."""
    (text := folder / "tiny.txt").write_text("a b\n")
    return run(*LMADAPT, "train", text, "--config", "static", *flags).peak_bytes


def measured(data: Path, step: int, ranks: int, device: str) -> Run:
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch) / "model"
        logs = Path(scratch) / "logs"
        train, _, dev = corpus = books_and_dev(data, Path(scratch), step)
        flags = ["-o", model, "--devices", ranks, "--device", device, "--log-dir"]
        runtime = runtime_bytes(Path(scratch), [*flags, Path(scratch) / "other"])
        used = run(*LMADAPT, "train", *corpus, *MIXTURE, *flags, logs)
        events = EventAccumulator(str(logs)).Reload()
        last = {tag: events.Scalars(tag)[-1].value for tag in events.Tags()["scalars"]}
        result = json.loads(subprocess.check_output([*LMADAPT, "eval", model, dev, "--json"]))
        with train.open() as lines:
            words = sum(len(line.split()) for line in lines)
        peak = used.peak_bytes - runtime
        if device != "cpu":
            peak = last["5 final figures/peak memory, bytes"]
        sizes = peak, stored_bytes(model), last.get("5 final figures/bytes exchanged", 0)
        return Run(words, ranks, *sizes, result["perplexity"])


def main() -> None:
    options = arguments(__doc__)
    small, alone, _, four = runs = [
        measured(options.data, step, ranks, options.device)
        for step, ranks in ((4, 4), (1, 1), (1, 2), (1, 4))
    ]
    header = ["words", "ranks", "peak of a rank", "share of one process's", "model", "exchanged"]
    table([*header, "dev perplexity"], (each.row(alone) for each in runs))

    def grown(before: float, after: float) -> float:
        """At `WORDS`, by the power law through the two sizes."""
        power = math.log(after / before) / math.log(four.words / small.words)
        return after * (WORDS / four.words) ** power

    peak_per_word = four.peak / (four.words / four.ranks)
    rows = {
        "the model, on disk": grown(small.model, four.model),
        "a rank's peak, with no `--memory`": peak_per_word * WORDS / GPUS,
        "exchanged by a rank": grown(small.exchanged, four.exchanged) * four.ranks / GPUS,
    }
    header = [f"a billion words on {GPUS} GPUs", "extrapolated, not measured"]
    table(header, ([name, gigabytes(count)] for name, count in rows.items()))


if __name__ == "__main__":
    main()
