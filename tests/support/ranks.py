"""Ranks as threads, which is far quicker than starting processes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import torch

from lmadapt_torch.distributed import ProcessGroup
from lmadapt_torch.tensors import map_leaves


class ThreadGroup(ProcessGroup):
    def __init__(self, rank, table, barrier):
        self.rank, self.size, self._table, self._barrier = rank, len(table), table, barrier

    def all_gather(self, value):
        self._table[self.rank] = value
        self._barrier.wait()
        values = [map_leaves(torch.clone, own) for own in self._table]
        self._barrier.wait()
        return values

    def all_reduce(self, values):
        return torch.stack(self.all_gather(values)).sum(0, dtype=values.dtype)


def on_ranks(size, work):
    """What `work(team)` gives on each rank."""
    table, barrier = [None] * size, threading.Barrier(size, timeout=15)

    def rank(number):
        try:
            return work(ThreadGroup(number, table, barrier))
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(size) as pool:
        futures = [pool.submit(rank, number) for number in range(size)]
    for future in futures:
        if not isinstance(future.exception(), threading.BrokenBarrierError):
            future.result()
    return [future.result() for future in futures]
