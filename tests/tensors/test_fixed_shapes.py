"""Padded and compact forms give the same results, and graphs those of their steps."""

import pytest
import torch

from lmadapt_torch.tensors import Graphed, PaddedRanges, Selection, distinct_items, true_first
from lmadapt_torch.tensors.graphs import SWITCH
from tests.support.simulated_device import WAITS, Graph, simulated_device


@pytest.fixture(params=[False, True])
def device(request, other_device):
    return other_device if request.param else torch.device("cpu")


@pytest.mark.parametrize("seed", range(4))
def test_each_form_agrees_with_loops(seed, device):
    draw = torch.Generator().manual_seed(seed)
    values, lengths = torch.randint(4, (2, 9), generator=draw)
    there, sizes = values.to(device), lengths.to(device)
    table, sums = there[:, None].repeat(1, 2), there.clone()
    n_waits = WAITS.total()
    rows = Selection(there > 1)
    rows.put(table, rows.of(table) * 10)
    rows.add(sums, rows.of(sizes))
    first = true_first(there > 1)
    items, places = distinct_items(there)
    ranges = PaddedRanges.of(there, sizes, 27)
    assert WAITS.total() == n_waits

    pairs = list(zip(values.tolist(), lengths.tolist(), strict=True))
    assert table[:, 1].tolist() == [n * 10 if n > 1 else n for n, _ in pairs]
    assert sums.tolist() == [n + size * (n > 1) for n, size in pairs]
    wanted = [row for row, (n, _) in enumerate(pairs) if n > 1]
    assert first.tolist()[: len(wanted)] == wanted
    assert values[items.cpu()][places.cpu()].equal(values)
    assert (values[items.cpu()].diff() >= 0).all()
    found = zip(*(each.tolist() for each in ranges), strict=True)
    assert [(index, row) for index, row, is_real in found if is_real] == [
        (n + more, row) for row, (n, size) in enumerate(pairs) for more in range(size)
    ]


def running_sums(device):
    total = torch.zeros((), device=device)
    step = Graphed(lambda values: total.add_(values.sum()) * 2, device)
    return [float(step(torch.ones(size, device=device))) for size in (2, 2, 2, 3, 2)]


def test_a_graph_takes_new_inputs_and_other_shapes(other_device):
    assert running_sums(other_device) == [4, 8, 12, 18, 22]


@pytest.mark.parametrize(("switch", "n_replays"), [("1", 3), ("0", 0)])
def test_the_switch_turns_graphs_off(switch, n_replays, monkeypatch):
    monkeypatch.setenv(SWITCH, switch)
    monkeypatch.setattr(Graph, "replays", 0)
    with simulated_device() as device:
        assert running_sums(device) == [4, 8, 12, 18, 22]
    assert Graph.replays == n_replays


def test_a_step_that_cannot_be_captured_runs_by_itself(monkeypatch, caplog):
    def refuse(*given):
        raise RuntimeError("operation not permitted when stream is capturing\nmore")

    monkeypatch.setattr(Graph, "before", refuse)
    with simulated_device() as device:
        assert running_sums(device) == [4, 8, 12, 18, 22]
    assert caplog.text.count("(operation not permitted when stream is capturing)") == 1
