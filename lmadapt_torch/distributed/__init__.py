"""Training across ranks and beyond memory: process groups, shards, spill files, launching."""

from lmadapt_torch.distributed.process_group import ALONE, LostContactError, ProcessTeam, Team
from lmadapt_torch.distributed.shards import Shards
from lmadapt_torch.distributed.sorted_runs import Run, merge_runs, sparse_run, sparse_sum
from lmadapt_torch.distributed.spill_file import Shelf

__all__ = [
    "ALONE",
    "LostContactError",
    "ProcessTeam",
    "Run",
    "Shards",
    "Shelf",
    "Team",
    "merge_runs",
    "sparse_run",
    "sparse_sum",
]
