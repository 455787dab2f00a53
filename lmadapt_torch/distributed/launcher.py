"""Starting one node's ranks with Lightning's launcher, and relaying their notices and errors."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any

import torch
from lightning_fabric.plugins.environments.lightning import LightningEnvironment
from torch.multiprocessing.spawn import ProcessExitedException, ProcessRaisedException
from tqdm import tqdm

from lmadapt_torch.distributed.cluster import (
    RENDEZVOUS,
    Cluster,
    make_fabric,
    node_rank,
    rendezvous_error,
)
from lmadapt_torch.distributed.process_group import DistributedGroup, LostContactError, ProcessGroup
from lmadapt_torch.errors import OUT_OF_MEMORY, LmadaptError, is_out_of_memory, logger

Work = Callable[[ProcessGroup, torch.device, int], object]  # the last is the rank on its node

_REPORTED = 3  # the exit status of a rank that has sent its error
_KILLED = -9  # by SIGKILL, which Linux sends when memory runs out


def launch(work: Work, cluster: Cluster, device: torch.device) -> None:
    """Run `work`, which must pickle, in a process for each device. If one fails, all end."""
    first = node_rank(cluster) * cluster.devices
    threads = max(1, torch.get_num_threads() // cluster.devices)
    logging.getLogger("torch.multiprocessing.spawn").setLevel(logging.ERROR)
    errors: list[tuple[int, str]] = []
    try:
        with _relayed(cluster.devices, errors) as pipes, _launch_scope(cluster), _without_main():
            with warnings.catch_warnings(action="ignore"):  # its advice on settings that are ours
                fabric = make_fabric(cluster, device, "spawn", _QuietEnvironment())
            fabric.launch(partial(_run_rank, work, threads, pipes))
    except ProcessRaisedException as error:  # `_run_rank` raises nothing, so this came before
        raise rendezvous_error(cluster, str(error).strip().splitlines()[-1]) from error
    except ProcessExitedException as error:
        if (code := error.exit_code) == _REPORTED:
            _, gravest = max(errors, key=lambda each: each[0])  # the cause, and not its effects
            raise LmadaptError(gravest) from None
        how = f"by signal {-code}" if code < 0 else f"with status {code}"
        hint = " If memory ran out, give --memory." if code == _KILLED else ""
        raise LmadaptError(
            f"rank {first + error.error_index} died, {how}.{hint} Carry on with --resume."
        ) from None


def _run_rank(work: Work, threads: int, pipes: Sequence[Connection], fabric: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # which torch also sends if the launcher dies
    if not ((parent := multiprocessing.parent_process()) and parent.is_alive()):
        os._exit(1)
    torch.set_num_threads(threads)
    tqdm.set_lock(threading.RLock())  # its default lock is a semaphore, which an exit would leak
    logger.addHandler(_PipeHandler(pipes[fabric.local_rank]))
    logger.setLevel(logging.INFO)
    try:
        work(DistributedGroup(fabric.device), fabric.device, fabric.local_rank)
        # A gloo thread that still runs as Python shuts down aborts the process.
        torch.distributed.destroy_process_group()
        return
    except LostContactError as error:
        logger.error(error)
        time.sleep(1)  # this is only an effect, so the rank that failed should be seen first
    except LmadaptError as error:
        logger.critical(error)
    except Exception as error:
        if not is_out_of_memory(error):
            sys.excepthook(type(error), error, error.__traceback__)
            os._exit(1)
        logger.critical(OUT_OF_MEMORY)
    os._exit(_REPORTED)  # without waiting on a group whose other ranks may have gone


class _QuietEnvironment(LightningEnvironment):
    def set_global_rank(self, rank: int) -> None:
        """Lightning calls this in each rank, before it would log how the ranks meet."""
        logging.getLogger("lightning_fabric").setLevel(logging.WARNING)
        super().set_global_rank(rank)


class _PipeHandler(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            self._pipe.send((record.levelno, record.getMessage()))


@contextmanager
def _relayed(count: int, errors: list[tuple[int, str]]) -> Iterator[Sequence[Connection]]:
    """A pipe for each rank. Each distinct notice is logged here once, and errors are collected."""
    readers, writers = zip(*(multiprocessing.Pipe(False) for _ in range(count)), strict=True)

    def relay(pipes: list[Any]) -> None:
        logged: set[str] = set()
        while pipes:
            pipe: Any = wait(pipes)[0]
            try:
                level, message = pipe.recv()
            except (EOFError, OSError):
                pipes.remove(pipe)
                pipe.close()
                continue
            if level >= logging.ERROR:
                errors.append((level, message))
            elif message not in logged:
                logged.add(message)
                logger.log(level, message)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(relay, list(readers))
        try:
            yield writers
        finally:
            for writer in writers:
                writer.close()


@contextmanager
def _launch_scope(cluster: Cluster) -> Iterator[None]:
    """Lightning's variables are put back afterwards, and no rank outlives an interrupt."""
    variables = {name: os.environ.get(name) for name in (*RENDEZVOUS, "GROUP_RANK", "LOCAL_RANK")}
    others = set(multiprocessing.active_children())
    for name in variables.keys() - (RENDEZVOUS if cluster.nodes > 1 else ()):
        os.environ.pop(name, None)
    try:
        yield
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
            process.join()
        os.environ.pop("MASTER_PORT", None)
        os.environ.update({name: value for name, value in variables.items() if value is not None})


@contextmanager
def _without_main() -> Iterator[None]:
    """The ranks need nothing of the caller's script, and so should not run it again."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
