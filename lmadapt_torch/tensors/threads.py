"""Batches on CPU threads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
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


def _use_one_core() -> None:
    torch.get_num_threads()  # makes torch set this thread up now, and not over our setting later
    torch.set_num_threads(1)
