"""Tables that are made by partitions, on any ranks and machines, equal those made in one piece."""

import tempfile

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from lmadapt_torch.distributed import (
    SortedRun,
    Workspace,
    dense_sum,
    key_table,
    multiplied,
    packed,
    sparse_sum,
    transposed,
    workspace,
)
from lmadapt_torch.distributed.scratch import ScratchFile
from lmadapt_torch.tensors import (
    CSR,
    ColumnWeights,
    KeyTable,
    PackedCSR,
    SampledMatrix,
    sampled_matrix,
)
from tests.support.ranks import ThreadGroup, on_ranks
from tests.support.systems import identical

CPU = torch.device("cpu")
seeds = st.integers(0, 9999)
# Each rank's machine.
layouts = st.sampled_from([[0], [0, 0], [0, 1], [0, 0, 1], [0, 1, 1, 0]])
limits = st.sampled_from([None, 2000, 1 << 20])


def on_machines(layout, memory, work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ThreadGroup, "_place", lambda group: layout[group.rank])
        patch.setattr(workspace, "_KEPT_BY_A_RANK", 100)
        return on_ranks(len(layout), lambda group: work(Workspace(CPU, memory, group)))


def counts(seed, rows=700, width=40):
    """Most rows are a single 1, as of n-grams; others run from empty to full."""
    draw = torch.Generator().manual_seed(seed)
    dense = torch.randint(1, 2 + seed % 400, (rows, width), generator=draw).float()
    dense *= torch.rand(rows, width, generator=draw) < torch.rand(rows, 1, generator=draw) ** 2
    units = torch.eye(width)[torch.randint(width, (rows,), generator=draw)]
    return torch.where(torch.rand(rows, 1, generator=draw) < (seed % 5) / 4, units, dense)


@settings(max_examples=15)
@given(seeds, layouts, limits)
def test_sums_products_and_transposes(seed, layout, memory):
    parts = [
        counts(seed + 5 * n) * (torch.arange(700)[:, None] % len(layout) == n)
        for n in range(len(layout))
    ]
    right = counts(seed, 40, 6) / 2

    def work(space):
        own = CSR.from_dense(parts[space.group.rank])
        run = SortedRun.of(own.rows * 40 + own.columns, own.values)
        table = packed(sparse_sum([run], (700, 40), space), space)
        found = (table, transposed(table, space), multiplied(table, CSR.from_dense(right), space))
        return [each.unpacked(CPU).to_dense() for each in found] + [dense_sum([run], 28000, space)]

    total = sum(parts)
    for found in on_machines(layout, memory, work):
        assert_close(found, [total, total.T, total @ right, total.view(-1)], check_stride=False)


@settings(max_examples=15)
@given(seeds, layouts, limits, st.sampled_from([0, 1, 900]))
def test_hash_tables_counts_and_offsets(seed, layout, memory, size):
    keys = torch.randint(1 << 40, (size,), generator=torch.Generator().manual_seed(seed)).unique()

    def work(space):
        found = space.count(600, lambda: (keys % 600).split(99))
        return key_table(keys, space), found, space.offsets(found), space.where_true(found)

    expected = torch.bincount(keys % 600, minlength=600)
    for table, found, offsets, present in on_machines(layout, memory, work):
        assert identical(table, KeyTable.build(keys))
        assert found.tolist() == expected.tolist()
        assert offsets.tolist() == [0, *expected.cumsum(0).tolist()]
        assert present.tolist() == sorted(set((keys % 600).tolist()))


@given(
    seeds,
    st.sampled_from([None, 1, 9]),
    st.sampled_from([0, 2000, 1 << 20]),
    st.sampled_from([1, 0.3]),
)
def test_packed_rows_under_any_cache_equal_the_dense_product(seed, chosen, cache_bytes, scale):
    dense, full = counts(seed) * scale, torch.rand(5, 40)
    weights = ColumnWeights(full, None, 40)
    if chosen:
        kept, columns = full.topk(chosen)
        weights, full = (
            ColumnWeights(kept, columns, 40),
            torch.zeros(5, 40).scatter(1, columns, kept),
        )
    rows, states = torch.randint(-1, 700, (300,)).int(), torch.randint(5, (300,)).sort().values
    table = SampledMatrix(packed(PackedCSR.of(CSR.from_dense(dense)), Workspace(CPU)), cache_bytes)
    expected = dense[rows] * (rows >= 0)[:, None]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampled_matrix, "_BATCH", 500)
        patch.setattr(sampled_matrix, "_FEW", 50)
        assert_close(table.dot(rows, states, weights), (expected * full[states]).sum(1))
        assert_close(table.dense_rows(rows), expected)
        assert_close(table.row_sums(rows), expected.sum(1))
        if chosen:
            left = torch.rand(5, 700) * (torch.rand(5, 700) < 0.1)
            products = table.products(CSR.from_dense(left), weights)
            assert_close(products, (left @ dense).gather(1, columns))


def test_rows_of_a_single_one_take_a_byte_each():
    table = packed(PackedCSR.of(CSR.from_dense(counts(4))), Workspace(CPU))
    assert sum(each.nbytes for each in table.large_tables()) < 700 + 40 * 7


def test_each_partition_is_computed_once_and_written_once_on_each_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    computed, written, write = [], [], ScratchFile.write
    monkeypatch.setattr(
        ScratchFile, "write", lambda *args: written.append(len(args[1])) or write(*args)
    )

    def work(space):
        def piece(number):
            computed.append((space.group.rank, number))
            return [torch.full((50,), number)]

        return space.concat(piece, range(8))[0]

    for table in on_machines([0, 0, 1, 1], None, work):
        assert table.tolist() == sorted([*range(8)] * 50)
    assert sorted(computed) == sorted((number % 4, number) for number in range(8))
    assert sum(written) == 2 * 400
    assert not list(tmp_path.iterdir())
