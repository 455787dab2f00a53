"""The states of a long run, in a folder beside its model."""

import pickle
import re
import time
import zipfile
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
import xxhash
from torch import Tensor

from lmadapt_torch.distributed import Shards, Tables, Workspace
from lmadapt_torch.errors import LmadaptError, logger, notice
from lmadapt_torch.files import atomic_path
from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.tensors import map_leaves, to_device, to_host
from lmadapt_torch.tensors.tree import flatten_tree
from lmadapt_torch.topics.lda_training import Posterior
from lmadapt_torch.topics.sparse_step import Assignments

# Beyond plain values, all that a file may hold.
_CLASSES: list[Any] = [Assignments, OrderCounts, Posterior, Tables]
# A checkpoint holds the learners' state as it is in the code, so any change to that raises this.
VERSION = 5
_FILE = re.compile(
    r"(?:v(?P<version>\d+)\.)?(?P<run>\w{16})\.(?P<name>.+)\.(?P<done>\d+)\.rank(?P<rank>\d+)\.pt"
)
_OVERHEAD = 0.05  # the most of a run's time that saving may take
_SOONER = 0.1  # a stage's result is saved after this share of the time between checkpoints
_FIRST_RATE = 2e8  # bytes a second: a slow disk's. It counts as a first second of timed saving.


class Checkpoints:
    """Each rank saves its own states. The last ones go only when every rank has the next."""

    def __init__(self, folder: Path, seconds: float, resume: bool, workspace: Workspace) -> None:
        self._folder = folder
        self._seconds = seconds
        self._resume = resume
        self._workspace = workspace
        self._group = workspace.group
        self._inputs: tuple[Any, ...] = ()
        self._began = time.monotonic()
        self._seconds_spent = 0.0  # on saving
        self._bytes_saved = 0

    def begin(self, *inputs: Any) -> None:
        """Name the run by all that decides its result: values, and trees or shards of tensors."""
        self._inputs = inputs
        saved = {(int(found["version"] or 1), found["run"]) for found in self._files()}
        saved = saved.union(*self._group.all_gather(saved))
        runs = {run for version, run in saved if version == VERSION}
        if self._resume and saved and not runs:
            raise LmadaptError(
                f"{self._folder} holds checkpoints of version {max(saved)[0]}, from another "
                f"release of lmadapt, and this one resumes version {VERSION}. Finish the run "
                "with that release, or start afresh without --resume."
            )
        if self._resume and runs and self._run not in runs:
            raise LmadaptError(
                f"{self._folder} is from a run with another corpus, config, --devices or --memory. "
                "Give the same ones, or start afresh without --resume."
            )
        if self._resume and not runs:
            notice(
                f"there is no checkpoint in {self._folder}, so training starts from the beginning."
            )
        elif not self._resume and runs and self._run in runs:
            notice(f"starting afresh. With --resume, this run would go on from {self._folder}.")

    def load(self, name: str, like: Any) -> tuple[int, Any] | None:
        if not self._resume:
            return None
        saved = {int(found["done"]) for found in self._files(self._run) if found["name"] == name}
        if not (common := set.intersection(*self._group.all_gather(saved))):
            return None
        done = max(common)
        path = self._path(name, done)
        try:
            with zipfile.ZipFile(path) as archive:
                if archive.testzip() is not None:  # torch does not look at the checksums
                    raise zipfile.BadZipFile
            with torch.serialization.safe_globals(_CLASSES):
                state = torch.load(path, "cpu", weights_only=True, mmap=True)
        except (
            OSError,
            RuntimeError,
            ValueError,
            zipfile.BadZipFile,
            pickle.UnpicklingError,
        ) as error:
            raise LmadaptError(f"{path} is damaged. Delete it, and resume again.") from error
        logger.info(f"resuming {name} after pass {done}")
        if not isinstance(like, tuple):
            return done, self._restored(like, state)
        return done, tuple(map(self._restored, like, state))

    def save_if_due(self, name: str, done: int, state: Any, unsaved: float, *, final: bool) -> bool:
        if not self._group.broadcast(unsaved >= self._seconds * (_SOONER if final else 1)):
            return False
        plain = map_leaves(Shards.chunks, state, Shards)
        n_bytes = _size(plain, self._group.size)
        if not self._group.broadcast(not self._seconds or self._is_worth_saving(n_bytes, unsaved)):
            return False
        start = time.monotonic()
        plain = map_leaves(
            lambda tables: Tables(map_leaves(self._share, tables.tree)), plain, Tables
        )
        with atomic_path(self._path(name, done)) as scratch, scratch.open("wb") as file:
            try:
                torch.save(to_device(plain, "cpu"), file)
            except RuntimeError as error:  # torch wraps what the file raised
                raise error.__context__ or error from None
        self._group.barrier()
        for found in self._files(self._run):
            older = found["name"] == name and int(found["done"]) != done
            if older or found["name"].startswith(f"{name}."):
                (self._folder / found.string).unlink(missing_ok=True)
        self._seconds_spent += time.monotonic() - start
        self._bytes_saved += n_bytes
        return True

    def clear(self) -> None:
        """Once the model is safe."""
        paths = [self._folder / found.string for found in self._files()]
        with suppress(OSError):  # another rank, or the user, may still have files there
            for path in [*paths, *self._folder.glob(f".*.rank{self._group.rank}.pt.*.partial")]:
                path.unlink()
            self._folder.rmdir()

    def _is_worth_saving(self, n_bytes: int, unsaved: float) -> bool:
        """Whether a save keeps within the overhead, and is quicker to read than to compute."""
        cost = n_bytes * (1 + self._seconds_spent) / (_FIRST_RATE + self._bytes_saved)
        allowed = _OVERHEAD * (time.monotonic() - self._began) - self._seconds_spent
        return cost <= allowed and 2 * cost < unsaved

    @cached_property
    def _run(self) -> str:
        """A hash of the inputs. All ranks take it together, and only once a file needs the name."""
        digest = xxhash.xxh3_64(repr((self._group.size, self._group.rank)).encode())

        def absorb(tensor: Tensor) -> None:
            digest.update(to_host(tensor.contiguous()).reshape(-1).view("uint8").data)

        for value in self._inputs:
            for part in value if isinstance(value, Shards) else [value]:
                digest.update(repr(map_leaves(absorb, part)).encode())
        self._inputs = ()
        return xxhash.xxh3_64_hexdigest(b"".join(self._group.all_gather(digest.digest())))

    def _restored(self, like: Any, saved: Any) -> Any:
        if isinstance(saved, Tables):
            return Tables(map_leaves(self._workspace.join, saved.tree))
        if isinstance(like, Shards):
            return like.with_chunks(map(self._own_copy, saved))
        return self._own_copy(saved)

    def _own_copy(self, saved: Any) -> Any:
        return map_leaves(lambda tensor: tensor.to(self._workspace.device, copy=True), saved)

    def _share(self, table: Tensor) -> Tensor:
        """This rank's share, by way of numpy, since torch would save a view's whole storage."""
        return torch.from_numpy(to_host(table[self._group.local_slice(len(table))]))

    def _path(self, name: str, done: int) -> Path:
        return self._folder / f"v{VERSION}.{self._run}.{name}.{done}.rank{self._group.rank}.pt"

    def _files(self, run: str | None = None) -> list[re.Match[str]]:
        """This rank's, of one run or of any."""
        found = (_FILE.fullmatch(path.name) for path in self._folder.glob("*.pt"))
        of_rank = (file for file in found if file and int(file["rank"]) == self._group.rank)
        return [
            file for file in of_rank if run is None or file.string.startswith(f"v{VERSION}.{run}.")
        ]


def _size(state: Any, n_ranks: int) -> int:
    """The bytes that a rank saves of a state. It has only its share of the `Tables`."""
    shared: list[Tables] = []
    own = map_leaves(shared.append, state, Tables)
    sizes = (flatten_tree(tree)[1] for tree in (own, [tables.tree for tables in shared]))
    own_bytes, shared_bytes = (sum(tensor.nbytes for tensor in tensors) for tensors in sizes)
    return own_bytes + shared_bytes // n_ranks
