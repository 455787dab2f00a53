"""Work across ranks and beyond memory: process groups, shards, tables on disk, launching."""

from lmadapt_torch.distributed.process_group import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.distributed.shards import Shards
from lmadapt_torch.distributed.sorted_runs import SortedRun, dense_sum, merge_runs
from lmadapt_torch.distributed.sparse_tables import (
    key_table,
    map_rows,
    move_entries,
    multiplied,
    packed,
    sparse_sum,
    stack_rows,
    sum_rows,
    transposed,
)
from lmadapt_torch.distributed.spill_file import SpillFile
from lmadapt_torch.distributed.workspace import Tables, Workspace
