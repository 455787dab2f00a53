"""Ragged and sparse primitives, sorting, hashed look-up, and all device-specific code."""

from lmadapt_torch.tensors.device import (
    Device,
    batch_size,
    choose_device,
    free_memory,
    from_host,
    peak_memory,
    synchronise,
    to_host,
)
from lmadapt_torch.tensors.hashing import KeyTable
from lmadapt_torch.tensors.host import map_batches, prefer_huge_pages
from lmadapt_torch.tensors.ragged import (
    batches,
    decayed_sums,
    offsets_of,
    rows_of,
    slices,
    spread,
    sum_by,
    take,
    take_or_zero,
    where_true,
)
from lmadapt_torch.tensors.runs import Run, merge_runs, sparse_run, sparse_sum
from lmadapt_torch.tensors.sampled import ColumnWeights, SampledMatrix
from lmadapt_torch.tensors.shards import Shards
from lmadapt_torch.tensors.shelf import Shelf
from lmadapt_torch.tensors.sorting import (
    distinct,
    find_sorted,
    rank_within,
    run_offsets,
    run_starts,
    sort_keys,
)
from lmadapt_torch.tensors.sparse import SparseRows, damped
from lmadapt_torch.tensors.team import ALONE, LostContactError, ProcessTeam, Team
from lmadapt_torch.tensors.tree import TensorTree, fields_of, map_leaves, moved

prefer_huge_pages()

__all__ = [
    "ALONE",
    "ColumnWeights",
    "Device",
    "KeyTable",
    "LostContactError",
    "ProcessTeam",
    "Run",
    "SampledMatrix",
    "Shards",
    "Shelf",
    "SparseRows",
    "Team",
    "TensorTree",
    "batch_size",
    "batches",
    "choose_device",
    "damped",
    "decayed_sums",
    "distinct",
    "fields_of",
    "find_sorted",
    "free_memory",
    "from_host",
    "map_batches",
    "map_leaves",
    "merge_runs",
    "moved",
    "offsets_of",
    "peak_memory",
    "prefer_huge_pages",
    "rank_within",
    "rows_of",
    "run_offsets",
    "run_starts",
    "slices",
    "sort_keys",
    "sparse_run",
    "sparse_sum",
    "spread",
    "sum_by",
    "synchronise",
    "take",
    "take_or_zero",
    "to_host",
    "where_true",
]
