"""Ragged and sparse primitives, sorting, hashing, and all device-specific code."""

from lmadapt_torch.tensors.cell_sums import Cells, cell_sums
from lmadapt_torch.tensors.column_weights import ColumnWeights
from lmadapt_torch.tensors.csr import CSR
from lmadapt_torch.tensors.device import (
    Device,
    choose_device,
    from_host,
    inference_dtype,
    synchronise,
    to_host,
    without_autograd,
)
from lmadapt_torch.tensors.fixed_shapes import (
    PaddedRanges,
    Selection,
    distinct_items,
    extent,
    has_fixed_shapes,
    true_first,
)
from lmadapt_torch.tensors.graphs import Graphed
from lmadapt_torch.tensors.key_table import (
    MIXING_MULTIPLIER,
    POLYNOMIAL_BASE,
    KeyTable,
    hash_combine,
    with_owners,
)
from lmadapt_torch.tensors.memory import (
    batch_size,
    free_memory,
    peak_memory,
    release_free_memory,
    work_size,
)
from lmadapt_torch.tensors.packed_csr import PackedCSR, narrowest
from lmadapt_torch.tensors.ragged import (
    FEW_QUERIES,
    batches,
    concat_rows,
    decayed_sums,
    expand_ranges,
    in_runs,
    lengths_to_offsets,
    segment_ids,
    segment_sum,
    select_rows,
    slices,
    slices_by_work,
    take,
    take_or_zero,
    where_true,
)
from lmadapt_torch.tensors.sampled_matrix import SampledMatrix
from lmadapt_torch.tensors.sorting import (
    find_ascending,
    find_sorted,
    keep_best,
    merge_sorted,
    rank_within,
    run_offsets,
    run_starts,
    search_sorted,
    sort_hashes,
    sort_keys,
    sorted_unique,
    top_indices,
    unique_inverse,
)
from lmadapt_torch.tensors.threads import (
    chain_ahead,
    fill_batches,
    map_ahead,
    map_batches,
    read_ahead,
)
from lmadapt_torch.tensors.tree import TensorTree, fields_of, map_leaves, subtrees, to_device
