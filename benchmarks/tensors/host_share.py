"""The share of each main job that is no tensor work, and so would stay on the host beside a GPU.

It is timed on one CPU thread, whatever the device. Tensor work is each torch operation, and all
that the `tensors` package does, since its numpy shortcuts stand for kernels. What threads
read and prepare ahead of a device is counted apart.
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
NO_KERNELS = {"threads.py", "tree.py", "device.py", "memory.py", "transfers.py"}
KERNELS = {str(p) for p in Path(tensors.__file__).parent.glob("*.py") if p.name not in NO_KERNELS}


class TensorClock(TorchFunctionMode):
    """Sums the seconds of tensor work, and of work ahead. Its own cost counts as the host's."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds = 0.0
        self.seconds_ahead = 0.0
        self._entered = None
        self._is_ahead = False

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
        is_ahead = frame.f_code is tensors.read_ahead.__code__
        if self._entered is None and (is_ahead or frame.f_code.co_filename in KERNELS):
            self._is_ahead = is_ahead
            frame.f_trace_lines = False
            self._entered = time.perf_counter()
            return self._on_event
        return None

    def _on_event(self, frame: FrameType, event: str, argument: object) -> Any:
        if event == "return" and self._entered is not None:
            self._leave()
        return self._on_event

    def _leave(self) -> None:
        if self._is_ahead:
            self.seconds_ahead += time.perf_counter() - self._entered
        else:
            self.seconds += time.perf_counter() - self._entered
        self._is_ahead = False
        self._entered = None


def host_share(work: Callable[[], object]) -> tuple[float, float]:
    """The shares of the time that are the calling thread's own, and that are work ahead."""
    with TensorClock() as clock:
        start = time.perf_counter()
        sys.settrace(clock.on_call)
        try:
            work()
        finally:
            sys.settrace(None)
        whole = time.perf_counter() - start
        return 1 - (clock.seconds + clock.seconds_ahead) / whole, clock.seconds_ahead / whole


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
        measure("score a file with it", lambda: list(model.score_in_batches(text)))
        measure("score a list of strings", lambda: model.score(held_out))
        model.export(arpa)
        measure("load its ARPA file", lambda: lmadapt_torch.load(arpa, device="cpu"), False)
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
    rows = ([name, f"{own:.1%}", f"{ahead:.1%}"] for name, (own, ahead) in shares.items())
    table(["job", "on the host, while a device waits", "on threads that work ahead"], rows)


if __name__ == "__main__":
    main()
