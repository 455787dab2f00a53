"""A short run of each kind of job, which needs no data folder and no network.

On another device than the CPU, each job runs on both, and their results must agree.
"""

import importlib.util
import math
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import torch

from benchmarks.harness import arguments, gigabytes, say, table
from benchmarks.quick.inputs import Inputs, addresses
from benchmarks.quick.jobs import JOBS, Job, Work
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.tensors import synchronise

CPU = torch.device("cpu")
REPEAT_BELOW = 3  # seconds. So short a job runs again, since its first run also warms up.


class Outcome(NamedTuple):
    seconds: float
    figure: float
    peak_bytes: int  # on a device other than the CPU


def measured(work: Work, device: torch.device) -> Outcome:
    memory = None if device == CPU else torch.get_device_module(device)

    def timed() -> Outcome:
        if memory is not None:
            memory.reset_peak_memory_stats(device)
        start = time.perf_counter()
        figure = work()
        synchronise(device)
        seconds = time.perf_counter() - start
        peak = 0 if memory is None else memory.max_memory_allocated(device)
        return Outcome(seconds, figure(), peak)

    first = timed()
    return timed() if first.seconds < REPEAT_BELOW else first


def beside_peer(job: Job, inputs: Inputs, ours: Outcome) -> list[str]:
    row = [job.name, f"{job.measure} {ours.figure:.2f}", f"{ours.seconds:.2f} s"]
    if (peer := job.peer) is None:
        return [*row, "", "", ""]
    if not all(shutil.which(name) or importlib.util.find_spec(name) for name in peer.needs):
        return [*row, f"{peer.name}: absent", "", ""]
    theirs = measured(peer.set_up(inputs), CPU)
    speed = f"{theirs.seconds / ours.seconds:.2f}x"
    return [*row, f"{peer.name}: {theirs.seconds:.2f} s", f"{theirs.figure:.2f}", speed]


def beside_cpu(job: Job, inputs: Inputs, ours: Outcome) -> list[str]:
    on_cpu = measured(job.set_up(inputs, CPU), CPU)
    agrees = math.isclose(ours.figure, on_cpu.figure, rel_tol=job.tolerance)
    return [
        job.name,
        f"{on_cpu.seconds:.2f} s",
        f"{on_cpu.seconds / ours.seconds:.2f}x",
        gigabytes(ours.peak_bytes),
        f"{on_cpu.figure:.2f}",
        "yes" if agrees else "NO",
    ]


def run_jobs(jobs: list[Job], inputs: Inputs, device: torch.device) -> list[str]:
    """Prints the tables, and returns the jobs whose results differ from the CPU's."""
    by_peer = []
    by_device = []
    for job in jobs:
        print(f"{job.name} ...", file=sys.stderr, flush=True)
        with suppress_notices():
            ours = measured(job.set_up(inputs, device), device)
            by_peer.append(beside_peer(job, inputs, ours))
            if device != CPU:
                by_device.append(beside_cpu(job, inputs, ours))
    table(["job", "result", f"time on {device}", "peer", "its result", "speed"], by_peer)
    if by_device:
        header = ["job", "time on the CPU", f"speed of {device}", "peak device memory"]
        table([*header, "the CPU's result", "they agree"], by_device)
    return [row[0] for row in by_device if row[-1] != "yes"]


def main() -> None:
    device = torch.device(arguments(__doc__).device)
    with tempfile.TemporaryDirectory() as folder:
        inputs = Inputs(addresses(), Path(folder))
        n_words = sum(len(text.split()) for text in inputs.train)
        say(
            f"The text is {n_words:,} words of State of the Union addresses, from the American "
            "Presidency Project. N-best lists and CTC scores are made up, so their error rates say "
            "nothing about speech. Times leave out start-up."
        )
        if differing := run_jobs(JOBS, inputs, device):
            sys.exit(f"On {device}, these differ from the CPU: {'; '.join(differing)}")


if __name__ == "__main__":
    main()
