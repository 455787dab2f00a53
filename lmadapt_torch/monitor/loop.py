"""What a learner is given to log its metrics and to checkpoint its state.

The default shows only a progress bar. Monitoring never changes a result.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import synchronise

Metrics = Mapping[str, float | Tensor]  # a tensor of many values makes a histogram
RunSettings = Mapping[str, str | float]
State = TypeVar("State")
FINAL_STAGE = "final"


class Logger(Protocol):
    def log_metrics(self, name: str, step: int, metrics: Metrics) -> None: ...

    def log_text(self, name: str, lines: list[str]) -> None: ...

    def log_result(self, settings: RunSettings) -> None:
        """Logs, at the end of a run, what to list beside its final figures."""


class CheckpointStore(Protocol):
    def begin(self, *inputs: Any) -> None:
        """Identify the run by all that decides its result."""

    def load(self, name: str, like: Any) -> tuple[int, Any] | None:
        """The number of passes that were done, and the state after them."""

    def save_if_due(self, name: str, done: int, state: Any, unsaved: float, *, final: bool) -> bool:
        """`unsaved` is the seconds of work at stake. Returns whether the state was saved."""


@dataclass(frozen=True)
class Monitor:
    """A logger and a checkpoint store, at one stage of a run."""

    logger: Logger | None = None
    checkpoints: CheckpointStore | None = None
    workspace: Workspace = field(default_factory=lambda: Workspace(torch.device("cpu")))
    path: tuple[str, ...] = ()  # the enclosing stages
    _uses: Counter[str] = field(default_factory=Counter)

    @property
    def name(self) -> str:
        """Such as 'topics.lda': it names the stage's metrics and checkpoints."""
        return ".".join(self.path)

    def stage(self, name: str) -> "Monitor":
        """A monitor for a part of this stage. A name that is used again gets a number."""
        if self.logger is not None or self.checkpoints is not None:
            self._uses[name] += 1
            if self._uses[name] > 1:
                name += f"-{self._uses[name]}"
        return replace(self, path=(*self.path, name), _uses=Counter())

    def checkpointed(self, name: str, work: Callable[["Monitor"], State]) -> State:
        """Run a stage whose result, a tree of tensors, a resumed run loads instead."""
        stage = self.stage(name)
        store = self.checkpoints
        start = time.monotonic()
        if store is None:
            return work(stage)
        saved = store.load(stage.name, None)
        result: State = saved[1] if saved else work(stage)
        if not saved:
            store.save_if_due(stage.name, 1, result, time.monotonic() - start, final=True)
        return result

    def log_metrics(self, name: str, metrics: Callable[[], Metrics]) -> None:
        """Outside a loop. They are computed only if there is a logger."""
        if self.logger is not None:
            self.logger.log_metrics(".".join([*self.path, name]), 0, metrics())

    def log_final(self, figures: Callable[[], Metrics]) -> None:
        """Figures by which runs are compared. Their keys are shown as they are."""
        self.log_metrics(FINAL_STAGE, figures)

    def log_result(self, settings: Callable[[], RunSettings]) -> None:
        if self.logger is not None:
            self.logger.log_result(settings())

    def log_text(self, name: str, lines: Callable[[], list[str]]) -> None:
        if self.logger is not None:
            self.logger.log_text(".".join([*self.path, name]), lines())


NO_MONITOR = Monitor()


class TrainLoop:
    """Iterates over the numbers of up to `count` passes, each over `size` items."""

    def __init__(self, monitor: Monitor, name: str, count: int, size: float) -> None:
        self._stage = monitor.stage(name)
        self._count = count
        self._size = size
        self._done = self._bytes_before = 0
        self._saved = self._began = time.monotonic()

    @property
    def n_left(self) -> int:
        """The passes that are still to come after this one."""
        return self._count - self._done

    def resume(self, state: State) -> State:
        """The last checkpoint, from which the passes then go on; or else this initial state."""
        store = self._stage.checkpoints
        if store is not None and (saved := store.load(self._stage.name, state)):
            self._done, state = saved
        return state

    def __iter__(self) -> Iterator[int]:
        for number in progress(range(self._done, self._count), self._stage.name):
            self._done = number + 1
            self._began = time.monotonic()
            self._bytes_before = self._stage.workspace.group.bytes_exchanged
            yield number

    def log(self, metrics: Callable[[], Metrics]) -> None:
        """Logs the end of a pass. The metrics are computed only if there is a logger."""
        if (logger := self._stage.logger) is not None:
            synchronise(self._stage.workspace.device)
            usage = {"throughput": self._size / max(time.monotonic() - self._began, 1e-9)}
            if (group := self._stage.workspace.group).size > 1:
                usage["bytes_exchanged"] = group.bytes_exchanged - self._bytes_before
            logger.log_metrics(self._stage.name, self._done, {**metrics(), **usage})

    def checkpoint(self, state: Any) -> None:
        """Saves all that the next pass needs: tensors, `Tables` and `Shards`."""
        store = self._stage.checkpoints
        unsaved = time.monotonic() - self._saved
        name = self._stage.name
        final = self._done == self._count
        if store is not None and store.save_if_due(name, self._done, state, unsaved, final=final):
            self._saved = time.monotonic()
