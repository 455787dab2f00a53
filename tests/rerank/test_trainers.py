import random
from collections import Counter
from itertools import combinations, islice, pairwise

import pytest
import torch

from lmadapt_torch.rerank import FeatureSet, TrainingLists
from lmadapt_torch.rerank.boosting import base_scale, boosting, perceptron
from lmadapt_torch.rerank.sample_risk import LineSearch, sample_risk
from lmadapt_torch.tensors import CSR, to_device
from lmadapt_torch.text import END, START
from tests.support import rerankers as slow
from tests.support.lists import hypotheses_of
from tests.support.simulated_device import WAITS, Graph, simulated_device

WIDTH = 12
pytestmark = pytest.mark.parametrize("seed", range(8))


def drawn(seed):
    """Lists of unequal length, as (base, errors, counts), and their table."""
    draw = random.Random(seed)
    lists = [
        [
            (draw.gauss(0, 1), draw.randrange(4), draw.choices([0, 1, 2], [14, 2, 1], k=WIDTH))
            for _ in range(draw.randint(1, 5))
        ]
        for _ in range(14)
    ]
    base, errors, counts = map(torch.tensor, zip(*(h for own in lists for h in own), strict=True))
    shape = hypotheses_of([[[]] * len(own) for own in lists])
    return lists, TrainingLists.of(shape, base, errors, CSR.from_torch(counts))


def assert_same(ours, theirs, rounds):
    pairs = list(islice(zip(ours, theirs, strict=False), rounds))
    assert pairs
    for fast, loops in pairs:
        assert fast.tolist() == pytest.approx(
            [loops.get(key, 0) for key in range(WIDTH)], abs=1e-3, rel=1e-3
        )


def test_the_table_holds_differences_from_each_best(seed):
    lists, table = drawn(seed)
    for own, found in zip(lists, slow.lists_of(table), strict=True):
        best = min(own, key=lambda h: (h[1], -h[0]))
        for (base, errors, counts), cell in zip(own, found, strict=True):
            differences = {
                n: a - b for n, (a, b) in enumerate(zip(counts, best[2], strict=True)) if a != b
            }
            assert cell == (pytest.approx(base - best[0], abs=1e-5), errors - best[1], differences)


@pytest.mark.parametrize("batch", [1, 4])
def test_trainers_match_their_loops(seed, batch):
    table = drawn(seed)[1]
    lists = slow.lists_of(table)
    assert_same(perceptron(table, 0.5, batch), slow.perceptron(lists, 0.5, batch), 3)
    assert_same(
        boosting(table, 0.01, batch), slow.boosting(lists, 0.01, batch, base_scale(table)), 6
    )
    assert_same(sample_risk(table, 0.5, batch), slow.sample_risk(lists, 0.5, batch), 3)


@pytest.mark.parametrize("trainer", [perceptron, boosting, sample_risk])
def test_a_round_is_one_graph_with_no_waits(seed, trainer):
    table = drawn(seed)[1]
    expected = list(islice(trainer(table, 0.5, 4), 4))
    with simulated_device() as device:
        there = TrainingLists(*to_device((table.base, table.errors, table.counts), device))
        rounds = trainer(there, 0.5, 4)
        found = [next(rounds)]
        n_waits, n_replays = WAITS.total(), Graph.replays
        found += islice(rounds, 3)
        assert (WAITS.total(), Graph.replays) == (n_waits, n_replays + 3)
        torch.testing.assert_close([each.cpu() for each in found], expected)


def test_a_batch_of_one_is_the_classical_averaged_perceptron(seed):
    lists, table = drawn(seed)
    weights, history = torch.zeros(WIDTH), []
    for own in lists * 2:
        best = min(own, key=lambda h: (h[1], -h[0]))
        chosen = max(own, key=lambda h: h[0] + weights @ torch.tensor(h[2]).float())
        if chosen[1] > best[1]:
            weights = weights + 0.5 * (torch.tensor(best[2]) - torch.tensor(chosen[2]))
        history.append(weights)
    found = list(islice(perceptron(table, 0.5, 1), 2))[1]
    assert torch.allclose(found, torch.stack(history).mean(0), atol=1e-5)


def test_the_line_search_is_exact(seed):
    lists, table = drawn(seed)
    gains, steps = LineSearch(table).best_steps(table.base, 1)
    for key, unit in enumerate(torch.eye(WIDTH)):
        pairs = (pair for own in lists for pair in combinations(own, 2))
        ties = sorted(
            (a[0] - b[0]) / (b[2][key] - a[2][key]) for a, b in pairs if a[2][key] != b[2][key]
        )
        least = min(table.risk(unit * (low + high) / 2) for low, high in pairwise([-99, *ties, 99]))
        assert table.risk(unit * steps[key]) == least == table.risk(0 * unit) - gains[key]


def test_features_count_unigrams_and_bigrams_above_the_cut_off(seed):
    draw = random.Random(seed)
    texts = [draw.choices(range(3, 8), k=draw.randrange(5)) for _ in range(6)]
    lists = hypotheses_of([texts[:2], texts[2:]], scores=[1, 2, 3, 4, 5, 6])
    bags = [
        Counter([*((-1, word) for word in [*text, END]), *pairwise([START, *text, END])])
        for text in texts
    ]
    kept = sorted(key for key, count in sum(bags, Counter()).items() if count >= 2)
    matrix = FeatureSet(("score",), torch.zeros(0).long()).grown(lists, 2).matrix(lists)
    assert matrix.to_dense().tolist() == [
        [n, *(bag[key] for key in kept)] for n, bag in enumerate(bags, 1)
    ]
