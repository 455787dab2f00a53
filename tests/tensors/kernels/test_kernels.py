"""Each kernel gives what its twin does, and compiles for the GPUs in common use."""

from dataclasses import replace
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from lmadapt_torch.distributed import Workspace, packed
from lmadapt_torch.tensors import (
    CSR,
    ColumnWeights,
    KeyTable,
    PackedCSR,
    SampledMatrix,
    csr,
    kernels,
    to_device,
)
from lmadapt_torch.tensors.active_topics import ActiveTopics, collapsed_step
from lmadapt_torch.tensors.kernels.dispatch import kernel_of


def random_matrix(n_rows, width, draw, whole=True):
    """Its rows are of every length, from empty to full."""
    shares = torch.rand((n_rows, 1), generator=draw) ** 8 * 1.2
    values = torch.rand((n_rows, width), generator=draw) ** 9 * 300 + 1
    values = values.floor() if whole else values
    return CSR.from_dense(values * (torch.rand((n_rows, width), generator=draw) < shares))


def look_ups(draw, device):
    for n_keys, n_levels in [(1, 3), (16, 3), (3000, 3), (3000, 1), (3000, 2)]:
        keys = torch.randint(-(1 << 62), 1 << 62, (n_keys,), generator=draw).unique()
        table = KeyTable.build(keys)
        table = replace(table, levels=table.levels[:n_levels])
        queries = torch.cat([keys, keys[::3] + 1, torch.tensor([0, -1, -1 << 63])])
        yield to_device((table, queries), device)


def row_dots(draw, device):
    for width, n_chosen, whole in [
        (50, None, False),
        (700, 96, True),
        (700, 8, True),
        (700, 200, False),
        (3, 1, True),
    ]:
        rows = PackedCSR.of(random_matrix(2000 if width == 3 else 60, width, draw, whole))
        table = SampledMatrix(packed(rows, Workspace(torch.device("cpu"))))
        weights = ColumnWeights.largest(random_matrix(12, width, draw, whole=False), n_chosen)
        asked = torch.randint(-1, len(rows), (150,), generator=draw).int()
        states = torch.randint(12, (150,), generator=draw).sort().values
        columns = None if n_chosen is None else weights.columns.to(device)
        weights = ColumnWeights(weights.weights.to(device), columns, width)
        yield table.to(device), asked.to(device), states.to(device), weights


def products(draw, device):
    for n_rows, inner, width in [(1, 1, 1), (40, 30, 100), (9, 70, 16)]:
        left, right = random_matrix(n_rows, inner, draw), random_matrix(inner, width, draw, False)
        yield to_device((torch.full((n_rows, width), 7.0), left, right), device)


def lda_passes(draw, device):
    for n_slots, kind, whole in [(32, torch.int32, True), (5, torch.int64, False)]:
        entries = random_matrix(30, 40, draw, whole)
        topics = torch.rand((40, 50), generator=draw).argsort(1)[:, :n_slots].int()
        topics[:, 1:].masked_fill_(torch.rand((40, n_slots - 1), generator=draw) < 0.1, -1)
        phi = torch.randint(9, (len(entries.values), n_slots), generator=draw, dtype=torch.uint8)
        phi *= topics[entries.columns] >= 0
        counts = (torch.rand((40, n_slots), generator=draw) * 9000 - 2000).clamp(min=0).floor()
        tables = to_device((topics, counts, torch.rand(50, generator=draw) / 1e4), device)
        for in_word in (None, torch.rand((30, 50), generator=draw) ** 4 * 1e4):
            sums = torch.ones((30, 50), dtype=kind), torch.ones((40, n_slots), dtype=kind)
            own, entries_there, *rest = to_device((phi.clone(), entries, in_word, *sums), device)
            yield own, entries_there, ActiveTopics(*tables, 25.5, 5.1), *rest


# By the kernel's module: the function that chooses, and some arguments for it.
CASES = {
    "key_table": (KeyTable._look_up, look_ups),
    "sampled_matrix": (SampledMatrix._row_dots, row_dots),
    "active_topics": (collapsed_step, lda_passes),
    "csr": (csr._product_into, products),
}


def calls(name, device, seed=0):
    either, arguments = CASES[name]
    return either.__wrapped__, arguments(torch.Generator().manual_seed(seed), device)


def outcome(function, args):
    """What it returns, and its tensors, into which it may have written."""
    return to_device([function(*args), *filter(torch.is_tensor, args)], "cpu")


def test_every_kernel_has_cases():
    modules = {path.stem for path in Path(kernels.__file__).parent.glob("*.py")}
    of_searches = {"scorer", "scorer_tables", "beam_steps"}  # test_search_kernels.py has theirs
    assert modules - {"__init__", "dispatch"} == CASES.keys() | of_searches


@pytest.mark.kernel
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CASES)
def test_a_kernel_equals_its_twin(name, seed, kernel_device):
    twin, on_cpu = calls(name, "cpu", seed)
    there = calls(name, kernel_device, seed)[1]
    for twin_args, kernel_args in zip(on_cpu, there, strict=True):
        assert_close(outcome(kernel_of(twin), kernel_args), outcome(twin, twin_args))


@pytest.mark.compiles
@pytest.mark.parametrize("name", CASES)
def test_a_kernel_compiles(name, compiled):
    twin, arguments = calls(name, "cpu")
    for args in arguments:
        kernel_of(twin)(*args)
    assert compiled
