"""Training and scoring as whole commands, on a synthetic corpus of any size, beside KenLM."""

import argparse
import multiprocessing
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.harness import (
    LMADAPT,
    MIXTURE,
    SPEED,
    against,
    gigabytes,
    have,
    lmplz,
    parser,
    run,
    say,
    stored_bytes,
    table,
)

DEV_WORDS = 125_000
SAMPLE_MILLISECONDS = 50


def word_count(text: str) -> int:
    """A number such as 500K, 160M or 1B."""
    if not (found := re.fullmatch(r"(\d+\.?\d*)([KMB]?)", text.upper())):
        raise argparse.ArgumentTypeError(f"'{text}' is no number of words, such as 160M or 1B.")
    return int(float(found[1]) * 1000 ** " KMB".index(found[2] or " "))


def add_sizes(options: argparse.ArgumentParser) -> None:
    options.add_argument(
        "--words", type=word_count, help="in the corpus; by default 160M on a GPU, or else 16M"
    )
    options.add_argument(
        "--mixture-words", type=word_count, help="in the mixture's corpus; by default as many"
    )


def in_child(work: Callable[..., Any], *args: object) -> Any:
    """The result of work in a new process, which then gives its device's memory back."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *args).result()


def write_corpora(sizes: dict[Path, int], device: str) -> dict[Path, int]:
    import torch

    from benchmarks.scale.corpus import write_corpus

    return {
        path: write_corpus(path, n_words, seed, torch.device(device))
        for seed, (path, n_words) in enumerate(sizes.items())
    }


def adapted_seconds(model: Path, text: Path, device: str) -> float:
    """The time to score a file, in a process that has loaded the model and has scored before."""
    import lmadapt_torch

    loaded = lmadapt_torch.load(model, device=device)
    for _ in range(2):
        start = time.perf_counter()
        loaded.score(text).cpu()
    return time.perf_counter() - start


@contextmanager
def utilisation(device: str) -> Iterator[list[int]]:
    """Gives a list, which then gets samples of the percentage of time that a GPU ran kernels."""
    samples: list[int] = []
    if not device.startswith("cuda") or shutil.which("nvidia-smi") is None:
        yield samples
        return
    number = int(device.partition(":")[2] or 0)
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    query = ["--query-gpu=utilization.gpu", "--format=csv,noheader,nounits"]
    gpu = visible.split(",")[number] if visible else number
    command = ["nvidia-smi", *query, f"--id={gpu}", f"--loop-ms={SAMPLE_MILLISECONDS}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sampler:
        try:
            yield samples
        finally:
            sampler.terminate()
        samples += map(int, filter(str.isdecimal, sampler.stdout.read().split()))


def millions(n_words: int) -> str:
    return f"{n_words / 1e6:,.0f}M words" if n_words >= 1e6 else f"{n_words:,} words"


def main() -> None:
    arguments = parser(__doc__)
    add_sizes(arguments)
    options = arguments.parse_args()
    device = options.device
    n_words = options.words or (16 if device == "cpu" else 160) * 10**6
    rows = []
    speeds = []

    def timed(job: str, *command: object, saved: Path | None = None) -> float:
        with utilisation(device) as busy:
            used = run(*LMADAPT, *command, "--device", device)
        share = f"{statistics.mean(busy):.0f}%" if busy else ""
        stored = gigabytes(stored_bytes(saved)) if saved else ""
        rows.append([job, f"{used.seconds:.1f} s", share, gigabytes(used.peak_bytes), stored])
        print(*rows[-1], sep="  ", file=sys.stderr)
        return used.seconds

    with tempfile.TemporaryDirectory() as scratch:
        names = ("large.txt", "small.txt", "dev.txt", "mixture.txt", "model", "small.arpa")
        large, small, dev, largest, model, arpa = (Path(scratch) / name for name in names)
        sizes = {large: n_words, small: n_words // 10, dev: min(DEV_WORDS, n_words // 10)}
        largest = largest if options.mixture_words else large
        sizes[largest] = options.mixture_words or n_words
        counts = in_child(write_corpora, sizes, device)
        size = {path: millions(count) for path, count in counts.items()}
        os.sync()
        static = ["--config", "static", "--order", 5, "-o", model]

        run(*LMADAPT, "train", small, *static, "--device", device)
        job = f"static scores of {size[large]}, file to file"
        ours = timed(job, "score", model, large)
        if have("lmplz", "build_binary", "query"):
            lmplz(small, arpa)
            run("build_binary", arpa, binary := arpa.with_suffix(".bin"))
            theirs = run("sh", "-c", 'query -v sentence "$0" < "$1"', binary, large).seconds
            speeds.append(against(job, ours, "`query`", theirs))
        shutil.rmtree(model)

        job = f"a 5-gram of {size[large]}"
        ours = timed(job, "train", large, *static, saved=model)
        timed("load it, and score a few words", "score", model, dev)
        shutil.rmtree(model)
        if have("lmplz"):
            theirs = lmplz(large, Path(os.devnull), Path(scratch)).seconds
            speeds.append(against(job, ours, "`lmplz` alone, writing to nowhere", theirs))

        training = ["--dev", dev, "-o", model]
        timed(f"the default trigram of {size[large]}", "train", large, *training, saved=model)
        timed(f"its adapted `eval` of {size[small]}", "eval", model, small)
        rate = counts[small] / in_child(adapted_seconds, model, small, device)
        shutil.rmtree(model)

        job = f"a mixture of 1,000 topics on {size[largest]}"
        mixture = [*MIXTURE, "--set", "topics.n_topics=1000"]
        timed(job, "train", largest, *mixture, *training, saved=model)
    table(["whole command", "time", "GPU busy", "peak memory", "stored"], rows)
    say(f"Start-up aside, adapted scoring takes {rate / 1e6:.2f}M words a second.")
    if speeds:
        table(SPEED, speeds)


if __name__ == "__main__":
    main()
