"""A benchmark's run as JSON: its tables, and the code and machine that they came from."""

import json
import os
import platform
import re
import subprocess
import sys
from dataclasses import asdict, dataclass
from datetime import date
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks.harness import ROOT

_CODE = ["lmadapt_torch", "configs", "benchmarks"]
_PACKAGES = ["lmadapt-torch", "torch", "numpy", "transformers"]
_PEERS = ["kenlm", "tomotopy", "scikit-learn", "gensim", "pyctcdecode", "faster-whisper"]

_INSTRUCTIONS = {
    "avx512_vnni": "AVX-512 VNNI",
    "avx512f": "AVX-512",
    "avx_vnni": "AVX2 VNNI",
    "avx2": "AVX2",
}

Table = list[list[str]]  # the first row is the header


@dataclass(frozen=True)
class Record:
    benchmark: str
    commit: str | None  # none outside a git checkout
    uncommitted_changes: bool | None
    date: str
    hardware: str
    device: str
    versions: dict[str, str]
    blocks: list[str | Table]  # paragraphs and tables, as the benchmark printed them
    note: str | None = None

    def tables(self) -> list[Table]:
        return [block for block in self.blocks if not isinstance(block, str)]

    def save(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        text = json.dumps(asdict(self), indent=1, ensure_ascii=False)
        text = re.sub(r"\[\n {4}.*?\n {3}\]", _on_one_line, text, flags=re.DOTALL)
        path = folder / f"{self.benchmark}.json"
        path.write_text(f"{text}\n", "utf-8")
        return path


def _on_one_line(row: re.Match[str]) -> str:
    return json.dumps(json.loads(row[0]), ensure_ascii=False)


def load_records(folder: Path) -> dict[str, Record]:
    records = {}
    for path in sorted(folder.glob("*.json")):
        try:
            record = Record(**json.loads(path.read_text("utf-8")))
        except (ValueError, TypeError) as error:
            sys.exit(f"{path} is not a benchmark's record: {error}")
        records[record.benchmark] = record
    return records


def blank_record(name: str, device: str) -> Record:
    """Of a run that starts now. It has no blocks yet."""
    commit = _git("rev-parse", "HEAD") if (ROOT / ".git").exists() else None
    changed = bool(_git("status", "--porcelain", "--", *_CODE)) if commit else None
    today = date.today().isoformat()
    return Record(name, commit, changed, today, _hardware(device), device, _versions(), [])


def blocks_of(output: str) -> list[str | Table]:
    """What a benchmark printed: paragraphs and Markdown tables, between blank lines."""

    def parsed(paragraph: str) -> str | Table:
        lines = [line for line in paragraph.splitlines() if line.startswith("| ")]
        return [[cell.strip() for cell in line[1:-1].split("|")] for line in lines] or paragraph

    return [parsed(paragraph) for paragraph in output.strip().split("\n\n") if paragraph]


def _git(*arguments: str) -> str | None:
    try:
        return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def processor_name(cpuinfo: str) -> str:
    """The model and its widest vector instructions, which a virtual machine's model leaves open."""
    found = re.search(r"model name\s*: (.*)", cpuinfo)
    model = found[1] if found else platform.machine()
    flags = set(cpuinfo.split())
    widest = next((name for flag, name in _INSTRUCTIONS.items() if flag in flags), None)
    return f"{model} with {widest}" if widest else model


def _hardware(device: str) -> str:
    listed = Path("/proc/cpuinfo")
    name = processor_name(listed.read_text() if listed.exists() else "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processor = f"{cores} cores of {name}"
    if not device.startswith("cuda"):
        return processor
    question = f"import torch; print(torch.cuda.get_device_name({device!r}))"
    # It is asked in a child, so that this process holds none of the GPU's memory.
    answer = subprocess.run([sys.executable, "-c", question], capture_output=True, text=True)
    if answer.returncode:
        sys.exit(f"torch cannot use {device}: {answer.stderr.strip().splitlines()[-1]}")
    return f"{processor}, {answer.stdout.strip()}"


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in (*_PACKAGES, *_PEERS):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found
