"""The one interface through which every learner reports its passes and keeps its state.

With nobody watching it is only a progress bar. Watching never changes a result.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from torch import Tensor

from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import synchronise

Metrics = Mapping[str, float | Tensor]  # a tensor of many values makes a histogram
State = TypeVar("State")


class Log(Protocol):
    def figures(self, name: str, step: int, figures: Metrics) -> None: ...

    def text(self, name: str, lines: list[str]) -> None: ...


class Store(Protocol):
    def load(self, name: str, like: Any) -> tuple[int, Any] | None:
        """The passes that were done, and the state after them."""

    def offer(self, name: str, done: int, state: Any, unsaved: float, *, final: bool) -> bool:
        """Save the state if so many seconds of work are worth it. Returns whether it did."""


@dataclass(frozen=True)
class _Watch:
    log: Log | None = None
    store: Store | None = None
    group: ProcessGroup = SINGLE_PROCESS
    prefix: str = ""
    uses: Counter[str] = field(default_factory=Counter)

    def unique(self, name: str) -> str:
        self.uses[name] += 1
        return self.prefix + (name if self.uses[name] == 1 else f"{name}-{self.uses[name]}")


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


def _current() -> _Watch:
    return _watch.get() or _Watch()


@contextmanager
def _under(watch: _Watch) -> Iterator[None]:
    token = _watch.set(watch)
    try:
        yield
    finally:
        _watch.reset(token)


@contextmanager
def watching(
    log: Log | None, store: Store | None = None, group: ProcessGroup = SINGLE_PROCESS
) -> Iterator[None]:
    with _under(_Watch(log, store, group)):
        yield


@contextmanager
def stage(name: str) -> Iterator[str]:
    """Puts its name, made unique, before those of the learners within."""
    watch = _current()
    whole = watch.unique(name)
    with _under(replace(watch, prefix=f"{whole}.", uses=Counter())):
        yield whole


def remembered(name: str, work: Callable[[], State]) -> State:
    """A stage whose result, a tree of tensors, a resumed run does not work out again."""
    store, start = _current().store, time.monotonic()
    with stage(name) as whole:
        if store is None:
            return work()
        saved = store.load(whole, None)
        result: State = saved[1] if saved else work()
        if not saved:
            store.offer(whole, 1, result, time.monotonic() - start, final=True)
        return result


def report(name: str, figures: Callable[[], Metrics]) -> None:
    """Metrics that have no passes."""
    if (watch := _current()).log is not None:
        watch.log.figures(watch.prefix + name, 0, figures())


def report_text(name: str, lines: Callable[[], list[str]]) -> None:
    if (watch := _current()).log is not None:
        watch.log.text(watch.prefix + name, lines())


class TrainLoop:
    """A learner's loop, which gives the numbers of up to `count` passes over `size` items."""

    def __init__(self, name: str, count: int, size: float) -> None:
        self._watch, self._count, self._size = _current(), count, size
        self._name, self._done = self._watch.unique(name), 0
        self._saved = self._began = time.monotonic()
        self._exchanged = 0

    def resume(self, state: State) -> State:
        """What `keep` last saved, from which the passes then go on; or else this first state."""
        if self._watch.store is not None and (saved := self._watch.store.load(self._name, state)):
            self._done, state = saved
        return state

    def __iter__(self) -> Iterator[int]:
        for number in progress(range(self._done, self._count), self._name):
            self._done, self._began = number + 1, time.monotonic()
            self._exchanged = self._watch.group.bytes_exchanged
            yield number

    def report(self, figures: Callable[[], Metrics]) -> None:
        """At the end of a pass. The figures are worked out only if there is a log."""
        if (log := self._watch.log) is not None:
            synchronise()
            own = {"throughput": self._size / max(time.monotonic() - self._began, 1e-9)}
            if self._watch.group.size > 1:
                own["bytes_exchanged"] = self._watch.group.bytes_exchanged - self._exchanged
            log.figures(self._name, self._done, {**figures(), **own})

    def keep(self, state: Any) -> None:
        """At the end of a pass: all that the next one needs, as a tree of tensors and `Shards`."""
        store, unsaved = self._watch.store, time.monotonic() - self._saved
        final = self._done == self._count
        if store is not None and store.offer(self._name, self._done, state, unsaved, final=final):
            self._saved = time.monotonic()
