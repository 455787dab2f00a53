"""What the benchmarks share: arguments, data, timing and tables."""

import argparse
import json
import lzma
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # a child process starts with this one's peak memory, so torch is kept out
    from lmadapt_torch.evaluate import Evaluation
    from lmadapt_torch.evaluate.perplexity import WordClass

LMADAPT = [sys.executable, "-m", "lmadapt_torch"]


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of corpora")
    parser.add_argument("--device", default="cpu")
    options = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores; lmadapt on {options.device}", flush=True)
    return options


def part(data: Path, corpus: str, name: str) -> Path:
    return data / corpus / f"{name}.jsonl.xz"


def texts(path: Path) -> list[str]:
    with lzma.open(path) as file:
        return [json.loads(line)["text"] for line in file]


def split_books(data: Path, folder: Path) -> tuple[Path, list[str]]:
    """A text file to train on, and the sentences of every twentieth document, held out."""
    documents, path = texts(part(data, "books", "train")), folder / "books.txt"
    path.write_text("".join(f"{text}\n" for n, text in enumerate(documents) if n % 20))
    return path, "\n".join(documents[::20]).splitlines()


def have(*programs: str) -> bool:
    missing = [program for program in programs if shutil.which(program) is None]
    if missing:
        print(f"Not on PATH, so not compared with: {', '.join(missing)}")
    return not missing


def run(*command: object) -> Usage:
    """The wall time and peak resident memory of a whole process."""
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            log.seek(0)
            sys.exit(f"{command[0]} failed:\n{log.read().decode(errors='replace')}")
    return Usage(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """Median seconds of each, taking turns, after one round to warm up."""
    times = [[seconds_of(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time as each is measured."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def against(job: str, ours: float, peer: str, theirs: float | None) -> list[str]:
    """A row under `SPEED`."""
    if theirs is None:
        return [job, f"{ours:.2f} s", f"{peer}: absent", ""]
    return [job, f"{ours:.2f} s", f"{peer}: {theirs:.2f} s", f"{theirs / ours:.1f}x"]


SPEED = ["job", "lmadapt", "peer", "speed"]


def change(result: "Evaluation | WordClass") -> str:
    """In perplexity, against the static model's."""
    return f"{result.perplexity / result.static_perplexity - 1:+.1%}"
