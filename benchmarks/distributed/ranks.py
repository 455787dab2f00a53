"""Each rank's memory and traffic for a mixture of 50 topics, and from those a billion words'."""

import json
import math
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import LMADAPT, MIXTURE, arguments, books_and_dev, run, stored_bytes, table

WORDS, GPUS = 1e9, 8


class Run(NamedTuple):
    words: int
    peaks: list[float]  # bytes, by rank
    model: int
    each_pass: float  # bytes that a rank exchanges in a pass of LDA
    exchanged: float
    perplexity: float
    seconds: float

    def row(self) -> list[object]:
        sizes = [" and ".join(map(gigabytes, self.peaks)), gigabytes(self.model)]
        traffic = [f"{self.each_pass / 1e6:.1f} MB", gigabytes(self.exchanged)]
        rest = [f"{self.perplexity:.2f}", f"{self.seconds:.0f} s"]
        return [f"{self.words / 1e6:.1f}M", len(self.peaks), *sizes, *traffic, *rest]


def gigabytes(count: float) -> str:
    return f"{count / 1e9:.2f} GB"


def measured(data: Path, step: int, ranks: int, device: str) -> Run:
    """The figures are those that --log-dir records."""
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    with tempfile.TemporaryDirectory() as scratch:
        model, logs = Path(scratch) / "model", Path(scratch) / "logs"
        train, _, dev = corpus = books_and_dev(data, Path(scratch), step)
        flags = ["--devices", ranks, "--log-dir", logs, "--device", device]
        used = run(*LMADAPT, "train", *corpus, *MIXTURE, "-o", model, *flags)
        events = EventAccumulator(str(logs)).Reload()
        last = {tag: events.Scalars(tag)[-1].value for tag in events.Tags()["scalars"]}
        result = json.loads(subprocess.check_output([*LMADAPT, "eval", model, dev, "--json"]))
        with train.open() as lines:
            words = sum(len(line.split()) for line in lines)
        peaks = [last[f"run/peak_bytes/rank-{rank}"] for rank in range(ranks)]
        traffic = (last.get(f"{name}/bytes_exchanged", 0) for name in ("mixture.lda", "run"))
        return Run(words, peaks, stored_bytes(model), *traffic, result["perplexity"], used.seconds)


def main() -> None:
    options = arguments(__doc__)
    small, alone, pair = runs = [
        measured(options.data, step, ranks, options.device)
        for step, ranks in ((4, 2), (1, 1), (1, 2))
    ]
    header = ["words", "ranks", "peak of each", "model", "exchanged in a pass of LDA", "in all"]
    table([*header, "dev perplexity", "time"], (each.row() for each in runs))

    def grown(before: float, after: float) -> float:
        """At `WORDS`, by the power law through the two sizes."""
        power = math.log(after / before) / math.log(pair.words / small.words)
        return after * (WORDS / pair.words) ** power

    # A rank holds what all do, which grows as the model does, and its share of the rest.
    shared_out = max(0, 2 * (alone.peaks[0] - max(pair.peaks)))
    model = grown(small.model, pair.model)
    multiple = (
        max(pair.peaks) - max(small.peaks) - shared_out / 2 * (1 - small.words / pair.words)
    ) / (pair.model - small.model)
    held, share = multiple * model, shared_out * WORDS / pair.words / GPUS
    rows = {
        "the model": model,
        f"held by every rank at its peak: {multiple:.1f}x the model": held,
        "and its share of the corpus, which `--memory` bounds": share,
        "exchanged by a rank in a pass of LDA": grown(small.each_pass, pair.each_pass),
        "and in all": grown(small.exchanged, pair.exchanged),
    }
    header = [f"a billion words on {GPUS} GPUs", "extrapolated, not measured"]
    table(header, ([name, gigabytes(count)] for name, count in rows.items()))


if __name__ == "__main__":
    main()
