"""The share of each main job that is no tensor work, and so would stay on the host beside a GPU.

It is timed on one CPU thread, whatever the device. Tensor work is each torch operation, and all
that the `tensors` package does, since its numpy shortcuts stand for kernels.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

import lmadapt_torch
from benchmarks.harness import arguments, part, split_books, table, texts
from benchmarks.search.speech import DOC_PATTERN, Speech
from lmadapt_torch import tensors
from lmadapt_torch.errors import suppress_notices

# These only call back into other code, or stay on the host.
NO_KERNELS = {"threads.py", "tree.py", "device.py", "host_memory.py"}
KERNELS = {str(p) for p in Path(tensors.__file__).parent.glob("*.py") if p.name not in NO_KERNELS}


class TensorClock(TorchFunctionMode):
    """Sums the seconds of tensor work. Its own cost mostly counts as the host's."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds = 0.0
        self._entered = None

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if self._entered is not None:
            return function(*args, **kwargs or {})
        self._entered = time.perf_counter()
        try:
            return function(*args, **kwargs or {})
        finally:
            self._leave()

    def on_call(self, frame: FrameType, event: str, argument: object) -> Any:
        if self._entered is None and frame.f_code.co_filename in KERNELS:
            frame.f_trace_lines = False
            self._entered = time.perf_counter()
            return self._on_event
        return None

    def _on_event(self, frame: FrameType, event: str, argument: object) -> Any:
        if event == "return" and self._entered is not None:
            self._leave()
        return self._on_event

    def _leave(self) -> None:
        self.seconds = self.seconds + time.perf_counter() - self._entered
        self._entered = None


def host_share(work: Callable[[], object]) -> float:
    with TensorClock() as clock:
        start = time.perf_counter()
        sys.settrace(clock.on_call)
        try:
            work()
        finally:
            sys.settrace(None)
        return 1 - clock.seconds / (time.perf_counter() - start)


def main() -> None:
    data = arguments(__doc__).data
    shares = {}
    torch.set_num_threads(1)

    def measure(name: str, work: Callable[[], Any], warm: bool = True) -> Any:
        results = [work()] if warm else []
        shares[name] = host_share(lambda: results.append(work()))
        return results[-1]

    with tempfile.TemporaryDirectory() as scratch, suppress_notices():
        (text, held_out) = split_books(data, Path(scratch))
        arpa = Path(scratch) / "model.arpa"
        train = partial(lmadapt_torch.train, device="cpu")
        train(held_out[:999], config="static")  # imports are no part of a job
        model = measure(
            "train a static 5-gram", lambda: train(text, config="static", order=5), False
        )
        measure("score with it", lambda: model.score(held_out))
        model.export(arpa)
        measure("load that file", lambda: lmadapt_torch.load(arpa, device="cpu"), False)
        source, dev, test = (
            texts(part(data, "reuters", name)) for name in ("train", "dev", "test")
        )
        model = measure("train `default` on reuters", lambda: train(source, dev=dev), False)
        measure("score with it, `causal`", lambda: model.score(test))
        speech = Speech(data)
        model = speech.model("cpu")
        scores = speech.scores("test")
        notes = speech.by_id("notes")
        decode = partial(model.decode, scores, labels=speech.labels, doc_pattern=DOC_PATTERN)
        measure("decode CTC scores, with the notes", partial(decode, doc_notes=notes))
        lists = part(data, "librispeech-nbest", "test")
        measure("rescore 10-best lists", partial(model.rescore, lists))
    rows = ([name, f"{share:.0%}", f"{1 / share:.1f}x"] for name, share in shares.items())
    table(["job", "on the host", "the most that a GPU could gain"], rows)


if __name__ == "__main__":
    main()
