"""Batches on CPU threads, and threads that work ahead of their reader."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

import torch

from lmadapt_torch.tensors.device import Device

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_batches(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    device: Device = "cpu",
    most: int | None = None,
) -> Iterator[Result]:
    """`map`, in order. On a CPU each core takes whole batches, as a gather or sort uses one.

    No more than `most` batches are worked on at once.
    """
    threads = torch.get_num_threads()
    workers = threads if most is None else min(threads, most)
    if torch.device(device).type != "cpu" or min(workers, len(items)) < 2:
        yield from map(work, items)
        return
    try:
        with ThreadPoolExecutor(workers, initializer=_use_one_core) as pool:
            pending: deque[Future[Result]] = deque()
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    finally:
        torch.set_num_threads(threads)  # the workers also changed what new threads start with


def map_ahead(
    work: Callable[[Item], Result], items: Iterable[Item], device: Device = "cpu", workers: int = 1
) -> Iterator[Result]:
    """`map`, in order. On a CPU, the caller reads and writes while other threads do the work.

    If reading fails, the results before that are yielded first.
    """
    if torch.device(device).type != "cpu" or torch.get_num_threads() < 2 or not workers:
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    with _pool(workers) as pool:
        reader = iter(items)
        while True:
            try:
                item = next(reader)
            except Exception as error:
                yield from (each.result() for each in pending)
                if isinstance(error, StopIteration):
                    return
                raise
            pending.append(pool.submit(copy_context().run, work, item))
            if len(pending) > workers:
                yield pending.popleft().result()


def read_ahead(items: Iterable[Item], depth: int) -> Iterator[Item]:
    """The items, which another thread takes from their source up to `depth` ahead, from now on.

    The source must not use an accelerator, nor wait without end, as on a pipe.
    """
    reader = iter(items)
    if not depth:
        return reader
    pool = ThreadPoolExecutor(1)
    context = copy_context()

    def ask() -> Future[list[Item]]:
        return pool.submit(context.run, lambda: list(islice(reader, 1)))

    pending = deque(ask() for _ in range(depth))

    def results() -> Iterator[Item]:
        try:
            while True:
                pending.append(ask())
                if not (found := pending.popleft().result()):
                    return
                yield found.pop()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    return results()


def chain_ahead(streams: Iterable[Iterator[Item]], width: int) -> Iterator[Item]:
    """The items of each stream in turn. The next `width` streams are made before their turn."""
    later = iter(streams)
    begun = deque(islice(later, width))
    while True:
        begun.extend(islice(later, 1))
        if not begun:
            return
        yield from begun.popleft()


@contextmanager
def _pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Threads whose queued work is dropped when their reader stops early."""
    pool = ThreadPoolExecutor(workers)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def fill_batches(
    work: Callable[[Item], tuple[Result, Sequence[int]]],
    store: Callable[[Result, list[slice]], None],
    items: Sequence[Item],
    n_tables: int,
    device: Device = "cpu",
) -> list[int]:
    """Fills some tables end to end, with results whose sizes are not known ahead.

    `work` gives a result, and its size in each table. Once all earlier batches have theirs, `store`
    gets its places, on the same thread. Returns the tables' sizes.
    """
    ends: list[Future[list[int]]] = [Future() for _ in range(len(items) + 1)]
    ends[0].set_result([0] * n_tables)

    def fill(number: int) -> None:
        try:
            result, sizes = work(items[number])
            starts = ends[number].result()
        except BaseException as error:
            ends[number + 1].set_exception(error)
            raise
        places = [slice(start, start + size) for start, size in zip(starts, sizes, strict=True)]
        ends[number + 1].set_result([place.stop for place in places])
        store(result, places)

    deque(map_batches(fill, range(len(items)), device), maxlen=0)
    return ends[-1].result()


def _use_one_core() -> None:
    torch.get_num_threads()  # makes torch set this thread up now, and not over our setting later
    torch.set_num_threads(1)
