"""Ragged and sparse primitives, sorting, hashing, and all device-specific code."""

from lmadapt_torch.tensors.csr import SparseRows, damped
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
from lmadapt_torch.tensors.key_table import KeyTable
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
from lmadapt_torch.tensors.sampled_matrix import ColumnWeights, SampledMatrix
from lmadapt_torch.tensors.sorting import (
    distinct,
    find_sorted,
    rank_within,
    run_offsets,
    run_starts,
    sort_keys,
)
from lmadapt_torch.tensors.threads import map_batches
from lmadapt_torch.tensors.tree import TensorTree, fields_of, map_leaves, moved

__all__ = [
    "ColumnWeights",
    "Device",
    "KeyTable",
    "SampledMatrix",
    "SparseRows",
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
    "moved",
    "offsets_of",
    "peak_memory",
    "rank_within",
    "rows_of",
    "run_offsets",
    "run_starts",
    "slices",
    "sort_keys",
    "spread",
    "sum_by",
    "synchronise",
    "take",
    "take_or_zero",
    "to_host",
    "where_true",
]
