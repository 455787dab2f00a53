"""Training across ranks and beyond memory: process groups, shards, spill files, launching."""

from lmadapt_torch.distributed.process_group import (
    SINGLE_PROCESS,
    DistributedGroup,
    LostContactError,
    ProcessGroup,
)
from lmadapt_torch.distributed.shards import Shards
from lmadapt_torch.distributed.sorted_runs import SortedRun, merge_runs, sparse_run, sparse_sum
from lmadapt_torch.distributed.spill_file import SpillFile

__all__ = [
    "SINGLE_PROCESS",
    "DistributedGroup",
    "LostContactError",
    "ProcessGroup",
    "Shards",
    "SortedRun",
    "SpillFile",
    "merge_runs",
    "sparse_run",
    "sparse_sum",
]
