"""What the benchmarks share: arguments, data, timing and tables."""

import argparse
import hashlib
import importlib.util
import json
import lzma
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # torch is kept out of a process that only starts others
    from lmadapt_torch.tasks.evaluate.perplexity import Evaluation, WordClass

ROOT = Path(__file__).resolve().parents[1]
HOW_TO_PREPARE = "`python -m benchmarks.prepare --help` says how to get the data."
LMADAPT = [sys.executable, "-m", "lmadapt_torch"]
SPEED = ["job", "lmadapt", "peer", "speed"]
PAPER = ["system", "measure", "the paper, on its data", "lmadapt, on public data"]
MIXTURE = ["--config", "static", "--set", "adapters=mixture", "--set", "mixer.protocols=[causal]"]
DEV_BOOKS = 60  # documents
_WITH_GPU_PEAK = """
import runpy
try:
    runpy.run_module("lmadapt_torch", run_name="__main__")
finally:
    from torch import cuda
    print("", max(map(cuda.max_memory_allocated, range(cuda.device_count()))))
"""


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int


class PeakMemory:
    """The most bytes that a process holds, less mapped files. It is sampled, on Linux alone.

    Given a GPU, it is the most that this process's tensors take there.
    """

    def __init__(self, pid: int | None = None, device: str = "cpu") -> None:
        self.peaks: dict[int, int] = {}  # of the process, and of each that descends from it
        self._pid = pid or os.getpid()
        self._gpu = device if device.startswith("cuda") else None
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch)

    @property
    def peak(self) -> int:
        return max(self.peaks.values(), default=0)

    def __enter__(self) -> "PeakMemory":
        if self._gpu:
            importlib.import_module("torch").cuda.reset_peak_memory_stats(self._gpu)
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()
        self._thread.join()
        if self._gpu:
            peak = importlib.import_module("torch").cuda.max_memory_allocated(self._gpu)
            self.peaks = {self._pid: peak}

    def _watch(self) -> None:
        while not self._done.wait(0.02):
            family = [self._pid]
            for pid in family:
                with suppress(OSError):
                    status = Path(f"/proc/{pid}/status").read_text()
                    held = sum(map(int, re.findall(r"Rss(?:Anon|Shmem):\s*(\d+)", status)))
                    self.peaks[pid] = max(self.peaks.get(pid, 0), 1024 * held)
                    family += map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())


def output_folder(name: str | Path) -> Path:
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        sys.exit(f"The folder {name} cannot be made: {error.strerror}.")
    return Path(name).resolve()


def parser(description: str | None, output: Path = Path()) -> argparse.ArgumentParser:
    def folder(name: str) -> Path:
        if not Path(name).is_dir():
            raise argparse.ArgumentTypeError(f"there is no folder {name}. {HOW_TO_PREPARE}")
        return Path(name).resolve()

    options = argparse.ArgumentParser(description=description)
    options.add_argument("data", type=folder, help="the corpora; see docs/benchmarks.md")
    options.add_argument("--device", default="cpu")
    options.add_argument("--output", type=output_folder, default=output, help="where to write")
    return options


def arguments(description: str | None) -> argparse.Namespace:
    return parser(description).parse_args()


def is_own_corpus(data: Path) -> bool:
    """Whether the folder is one corpus, which then takes the place of each public one."""
    return (data / "train.jsonl.xz").exists()


def corpora(data: Path, *names: str) -> list[str]:
    """Those of these that there are; or else the name of a user's own corpus."""
    if is_own_corpus(data):
        return [data.name]
    if absent := [name for name in names if not (data / name).is_dir()]:
        say(f"Not in the data folder, so left out: {', '.join(absent)}.")
    return [name for name in names if name not in absent]


def part(data: Path, corpus: str, name: str) -> Path:
    path = (data if is_own_corpus(data) else data / corpus) / f"{name}.jsonl.xz"
    if not path.exists():
        sys.exit(f"There is no {path}. {HOW_TO_PREPARE}")
    return path


def texts(path: Path) -> list[str]:
    with lzma.open(path) as file:
        return [json.loads(line)["text"] for line in file]


def split_books(data: Path, folder: Path) -> tuple[Path, list[str]]:
    """A text file to train on, and the sentences of every twentieth document, held out."""
    documents = texts(part(data, "books", "train"))
    path = folder / "books.txt"
    path.write_text("".join(f"{text}\n" for n, text in enumerate(documents) if n % 20))
    return path, "\n".join(documents[::20]).splitlines()


def books_and_dev(data: Path, folder: Path, step: int = 1) -> list[object]:
    """The arguments to train on every `step`th document of the books, and tune on the last."""
    books = texts(part(data, "books", "train"))
    train = folder / "train.txt"
    dev = folder / "dev.txt"
    train.write_text("\n\n".join(books[:-DEV_BOOKS:step]))
    dev.write_text("\n\n".join(books[-DEV_BOOKS:]))
    return [train, "--dev", dev]


def cached(name: str, *inputs: Path) -> Path:
    """A place in .cache for what lmadapt makes of some files.

    It is another place once the code or an input has changed, and the old one is then removed.
    """
    digest = hashlib.sha256()
    for path in sorted([*ROOT.glob("lmadapt_torch/**/*.py"), *ROOT.glob("configs/*"), *inputs]):
        digest.update(path.read_bytes())
    folder = ROOT / ".cache" / name
    current = folder / digest.hexdigest()[:16]
    for stale in set(folder.glob("*/")) - {current}:
        shutil.rmtree(stale)
    folder.mkdir(parents=True, exist_ok=True)
    return current


def have(*programs: str) -> bool:
    missing = [program for program in programs if shutil.which(program) is None]
    if missing:
        say(f"Not on PATH, so not compared with: {', '.join(missing)}.")
    return not missing


def installed(module: str) -> bool:
    if not (found := importlib.util.find_spec(module) is not None):
        say(f"Not installed, so not compared with: {module}.")
    return found


def run(*command: object) -> Usage:
    """The wall time and `PeakMemory` of a whole process: for lmadapt on a GPU, the GPU's."""
    words = list(map(str, command))
    on_gpu = words[: len(LMADAPT)] == LMADAPT and any(word.startswith("cuda") for word in words)
    if on_gpu:
        words[: len(LMADAPT)] = [sys.executable, "-c", _WITH_GPU_PEAK]
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(words, stdout=log, stderr=log)
        with PeakMemory(process.pid) as memory:
            process.wait()
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read().decode(errors="replace")
    if process.returncode:
        sys.exit(f"{command[0]} failed:\n{output}")
    return Usage(seconds, int(output.rsplit(maxsplit=1)[-1]) if on_gpu else memory.peak)


def lmplz(text: Path, arpa: Path, scratch: Path | None = None) -> Usage:
    """KenLM's 5-gram. Its temporary files go beside the ARPA file, unless a folder is given."""
    flags = ["-o", 5, "-S", "30%", "-T", scratch or arpa.parent]
    return run("lmplz", *flags, "--text", text, "--arpa", arpa)


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """Median seconds of each, taking turns, after one round to warm up."""
    times = [[seconds_of(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def in_turns(*works: Callable[[], float], rounds: int = 3) -> list[float]:
    """The median of what each says that it took, for whole processes, which need no warming up."""
    times = [[work() for work in works] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    say(markdown(header, rows))


def say(paragraph: str) -> None:
    print(f"\n{paragraph}", flush=True)


def against(job: str, ours: float, peer: str, theirs: float | None) -> list[str]:
    """A row under `SPEED`."""
    if theirs is None:
        return [job, f"{ours:.3g} s", f"{peer}: absent", ""]
    return [job, f"{ours:.3g} s", f"{peer}: {theirs:.3g} s", f"{theirs / ours:.2f}x"]


def beside_paper(
    system: str, measure: str, theirs: tuple[float, float] | None, ours: tuple[float, float]
) -> list[str]:
    """A row under `PAPER`, from figures before and after. The corpora are not the papers'."""

    paper = (
        f"{theirs[0]:.4g} to {theirs[1]:.4g} ({theirs[1] / theirs[0] - 1:+.1%})"
        if theirs
        else "none"
    )
    return [system, measure, paper, f"{ours[1] / ours[0] - 1:+.1%}"]


def stored_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def quiet_kenlm(path: Path) -> Any:
    import kenlm

    config = kenlm.Config()
    config.show_progress = False
    config.arpa_complain = kenlm.ARPALoadComplain.NONE
    return kenlm.Model(str(path), config)


def change(result: "Evaluation | WordClass") -> str:
    """In perplexity, against the static model's."""
    return f"{result.perplexity / result.static_perplexity - 1:+.1%}"


def gigabytes(count: float) -> str:
    return f"{count / 1e9:.2f} GB"
