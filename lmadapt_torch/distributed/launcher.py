"""Starting one node's ranks, passing on what they say, and ending all when one fails."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any

import torch
from torch.multiprocessing.spawn import start_processes
from tqdm import tqdm

from lmadapt_torch.distributed.cluster import Cluster
from lmadapt_torch.distributed.process_group import LostContactError
from lmadapt_torch.errors import OUT_OF_MEMORY, LmadaptError, is_out_of_memory, logger

_RENDEZVOUS = ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK")


def node_rank(cluster: Cluster) -> int:
    """Several nodes find each other by the variables that Lightning uses."""
    if cluster.nodes == 1:
        return 0
    given = os.environ.get("NODE_RANK", "")
    if not (
        os.environ.keys() >= set(_RENDEZVOUS) and given.isdecimal() and int(given) < cluster.nodes
    ):
        raise LmadaptError(
            f"for --nodes {cluster.nodes}, start with torchrun or srun; or set "
            f"{', '.join(_RENDEZVOUS)} (from 0) on each node."
        )
    return int(given)


def launch(work: Callable[[], object], cluster: Cluster) -> None:
    """Run `work`, which must pickle, in a process for each device."""
    first = node_rank(cluster) * cluster.devices
    variables = {"WORLD_SIZE": cluster.size, "LOCAL_WORLD_SIZE": cluster.devices}
    shared = {name: str(value) for name, value in variables.items()}
    if cluster.nodes == 1:
        shared |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(_free_port())}
    threads = max(1, torch.get_num_threads() // cluster.devices)
    readers, writers = zip(
        *(multiprocessing.Pipe(False) for _ in range(cluster.devices)), strict=True
    )
    with _without_main():
        arguments = (work, shared, first, threads, writers)
        context = start_processes(_rank, arguments, cluster.devices, join=False)
    try:
        _follow(context.processes, readers, first)
    finally:
        for process in context.processes:
            process.kill()
            process.join()
        for connection in (*readers, *writers):
            connection.close()


def _follow(processes: list[Any], readers: tuple[Any, ...], first: int) -> None:
    said: set[str] = set()
    lost = None
    while True:
        codes = [process.exitcode for process in processes]
        for reader in readers:
            while reader.poll():
                level, message = reader.recv()
                if level == logging.CRITICAL:
                    raise LmadaptError(message)
                if level == logging.ERROR:  # only an effect, so the cause is worth waiting for
                    lost = message
                elif message not in said:
                    said.add(message)
                    logger.log(level, message)
        for rank, code in enumerate(codes, first):
            if code:
                how = f"by signal {-code}" if code < 0 else f"with status {code}"
                hint = " If memory ran out, give --memory." * (code == -9)
                raise LmadaptError(f"rank {rank} died, {how}.{hint} Carry on with --resume.")
        if lost:
            for process in processes:
                process.join(1)
            if any(p.exitcode for p in processes) or any(reader.poll() for reader in readers):
                continue
            raise LmadaptError(lost)
        if None not in codes:
            return
        running = (p.sentinel for p, code in zip(processes, codes, strict=True) if code is None)
        wait([*readers, *running])


class _ToLauncher(logging.Handler):
    def __init__(self, writer: Connection) -> None:
        super().__init__()
        self._writer = writer

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            self._writer.send((record.levelno, record.getMessage()))


def _rank(
    local: int,
    work: Callable[[], object],
    shared: dict[str, str],
    first: int,
    threads: int,
    writers: tuple[Connection, ...],
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # which torch also sends if the launcher dies
    if not ((parent := multiprocessing.parent_process()) and parent.is_alive()):
        return
    os.environ.update(shared, RANK=str(first + local), LOCAL_RANK=str(local))
    torch.set_num_threads(threads)
    tqdm.set_lock(threading.RLock())  # its own lock is a semaphore, which this exit would leak
    logger.addHandler(_ToLauncher(writers[local]))
    logger.setLevel(logging.INFO)
    try:
        work()
    except LmadaptError as error:
        logger.log(
            logging.ERROR if isinstance(error, LostContactError) else logging.CRITICAL, error
        )
    except Exception as error:
        if is_out_of_memory(error):
            logger.critical(OUT_OF_MEMORY)
        else:
            sys.excepthook(type(error), error, error.__traceback__)
            os._exit(1)
    os._exit(0)  # without waiting on a group whose other ranks may have gone


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def _without_main() -> Iterator[None]:
    """The ranks need nothing of the caller's script, and so should not run it again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
