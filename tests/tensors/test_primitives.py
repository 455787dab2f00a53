import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch import LmadaptError
from lmadapt_torch.tensors import (
    KeyTable,
    batches,
    choose_device,
    decayed_sums,
    expand_ranges,
    fill_batches,
    find_ascending,
    keep_best,
    lengths_to_offsets,
    map_ahead,
    map_batches,
    segment_ids,
    sort_hashes,
    sort_keys,
    unique_inverse,
)

keys = st.lists(st.integers(-5, 5) | st.integers(-(2**63), 2**63 - 1), max_size=60)


def longs(values):
    return torch.tensor(values, dtype=torch.int64)


@given(keys | st.lists(st.integers(-9, 9)))
def test_sorting_is_stable(values):
    ordered, order = sort_keys(longs(values))
    assert ordered.tolist() == sorted(values)
    assert order.tolist() == sorted(range(len(values)), key=values.__getitem__)


@pytest.mark.parametrize("runs", [1, 2, 4, 5])
@pytest.mark.parametrize("dtype", [torch.int32, torch.int64])
def test_long_rising_runs_merge_stably(runs, dtype):
    seeded = torch.Generator().manual_seed(runs)
    values = torch.randint(-9999, 9999, (runs, (1 << 20) // runs + 1), generator=seeded)
    values = values.sort().values.flatten()
    ordered, order = sort_keys(values.to(dtype))
    assert ordered.dtype == order.dtype == torch.int64
    assert all(map(torch.equal, (ordered, order), values.sort(stable=True)))


@given(keys)
def test_distinct_ranks_each_key(values):
    unique, ranks = unique_inverse(longs(values))
    assert unique.tolist() == sorted(set(values))
    assert unique[ranks].tolist() == values


@given(keys, keys)
def test_table_finds_what_a_dict_does(stored, absent):
    ids = {key: number for number, key in enumerate(sorted(set(stored)))}
    found = KeyTable.build(longs(list(ids))).find(longs(stored + absent))
    assert found.tolist() == [ids.get(key, -1) for key in stored + absent]


@pytest.mark.parametrize("first", [-300, 2**60])
@pytest.mark.parametrize("widest_gap", [1, 3, 2**42, 2**50])
@pytest.mark.parametrize("ascending", [True, False])
def test_merging_finds_what_a_dict_does(first, widest_gap, ascending):
    seeded = torch.Generator().manual_seed(0)
    gaps = torch.randint(1, widest_gap + 1, (2000,), generator=seeded)
    stored = first + gaps.index_fill(0, torch.arange(0, 2000, 2), 1).cumsum(0)
    ids = {key: number for number, key in enumerate(stored.tolist())}
    for part in (stored[:700], stored[500:900], stored[1500:], stored[-1] + 1 + gaps):
        queries = torch.cat([part - 1, part, part, part + 1])
        queries = queries.sort().values if ascending else queries
        found = find_ascending(stored, queries)
        assert found.tolist() == [ids.get(key, -1) for key in queries.tolist()]


def test_table_finds_keys_that_lose_at_both_levels():
    drawn = torch.randint(2**40, (300_000,), generator=torch.Generator().manual_seed(0))
    stored = drawn.unique() * 2
    table = KeyTable.build(stored)
    assert len(torch.cat(table.levels).abs().unique()) < len(stored)
    assert torch.equal(table.find(stored), torch.arange(len(stored), dtype=torch.int32))
    assert (table.find(stored + 1) == -1).all()


@given(st.lists(st.tuples(st.integers(-5, 20), st.integers(0, 5))))
def test_spread_lists_ranges(ranges):
    indices, rows = expand_ranges(
        longs([start for start, _ in ranges]), longs([n for _, n in ranges])
    )
    expected = [(start + i, row) for row, (start, n) in enumerate(ranges) for i in range(n)]
    assert list(zip(indices.tolist(), rows.tolist(), strict=True)) == expected


@given(st.lists(st.integers(0, 9)), st.integers(1, 12))
def test_batches_cover_each_row_once(lengths, size):
    spans = batches(lengths_to_offsets(longs(lengths)), size)
    assert [row for span in spans for row in range(*span)] == list(range(len(lengths)))
    assert all(sum(lengths[first : last - 1]) <= size for first, last in spans)


@given(st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0.0, 0.5, 1.0])), min_size=1))
def test_decayed_sums_follow_the_recurrence(steps):
    expected = [0.0]
    for value, carry in steps:
        expected.append(value + carry * expected[-1])
    values, carries = torch.tensor(steps, dtype=torch.float64).T
    assert decayed_sums(values, carries, len(steps)).tolist() == pytest.approx(expected[1:])


def test_batches_come_back_in_order_and_threads_are_restored():
    threads = torch.get_num_threads()
    assert list(map_batches(lambda n: n * n, range(50))) == [n * n for n in range(50)]
    assert torch.get_num_threads() == threads


@pytest.mark.parametrize("name", ["cuda:99", "abacus", "meta"])
def test_absent_device_is_refused(name):
    with pytest.raises(LmadaptError, match=f"'{name}' is not available"):
        choose_device(name)


@pytest.mark.parametrize("bits", [3, 40, 43, 45, 62])
def test_long_sorts_are_stable_however_wide_the_keys(bits, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)
    draw = torch.Generator().manual_seed(bits)
    keys = torch.randint(-(1 << bits - 1), 1 << bits - 1, (1 << 19,), generator=draw).repeat(3)
    for found, wanted in zip(sort_keys(keys), keys.sort(stable=True), strict=True):
        assert torch.equal(found, wanted)


@pytest.mark.parametrize(("n_rows", "longest"), [(0, 1), (9, 1), (5000, 1), (5000, 3), (5000, 99)])
def test_segment_ids_repeat_each_row(n_rows, longest):
    lengths = torch.randint(longest, (n_rows,), generator=torch.Generator().manual_seed(0))
    wanted = [row for row, length in enumerate(lengths.tolist()) for _ in range(length)]
    assert segment_ids(lengths_to_offsets(lengths) + 7).tolist() == wanted


def test_filled_batches_lie_end_to_end_and_a_failure_stops_them(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)
    table = [None] * 45

    def store(result, places):
        table[places[0]] = result

    assert fill_batches(lambda n: ([n] * n, [n]), store, range(10), 1) == [45]
    assert table == [n for n in range(10) for _ in range(n)]
    with pytest.raises(ZeroDivisionError):
        fill_batches(lambda n: ([], [0 // (n - 4)]), store, range(20), 1)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_keep_best(elsewhere, other_device):
    device = other_device if elsewhere else "cpu"
    draw = torch.Generator().manual_seed(0)
    groups = torch.randint(7, (60,), generator=draw)
    scores = torch.randint(-9, 9, (60,), generator=draw).float()
    scores[scores < -5] = -torch.inf
    expected = torch.full_like(scores, -torch.inf)
    for group in range(7):
        rows = sorted((n for n in range(60) if groups[n] == group), key=lambda n: -scores[n])
        expected[rows[:4]] = scores[rows[:4]]
    kept = keep_best(groups.to(device), scores.clone().to(device), 4)
    assert kept.cpu().tolist() == expected.tolist()


@pytest.mark.parametrize("spread", [1, 1 << 55])
def test_sort_hashes_is_a_stable_sort_even_of_keys_that_are_close(spread):
    keys = torch.randint(-200, 200, (3000,), generator=torch.Generator().manual_seed(0)) * spread
    for found, expected in zip(sort_hashes(keys), keys.sort(stable=True), strict=True):
        assert found.tolist() == expected.tolist()


def test_map_ahead_gives_all_results_before_a_fault_in_reading(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)

    def items():
        yield from range(5)
        raise OSError("the disk")

    assert list(map_ahead(str, range(3))) == ["0", "1", "2"]
    found = []
    with pytest.raises(OSError, match="the disk"):
        found.extend(map_ahead(lambda n: n * n, items()))
    assert found == [0, 1, 4, 9, 16]
