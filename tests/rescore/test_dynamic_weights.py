import math
from itertools import groupby

import pytest
import torch
from hypothesis import given

from lmadapt_torch.rescore.dynamic_weights import online_log_probs, stretch_log_probs, stretches
from tests.support.lists import drawn_lists, hypotheses_of, random_values, seeds, slots, with_ends


@given(drawn_lists, seeds)
def test_stretches_match_a_comparison_rank_by_rank(lists, seed):
    tensors = hypotheses_of(lists)
    before = random_values(len(tensors), seed)
    after = before + 0.2 * random_values(len(tensors), seed + 1)
    expected, count = [], 0
    for hypotheses, start in zip(lists, tensors.offsets.tolist(), strict=False):
        filled = slots(with_ends(hypotheses))
        rankings = [
            sorted(range(len(filled)), key=lambda n: -totals[start + n])[:10]
            for totals in (before, after)
        ]

        def sensitive(slot, filled=filled, rankings=rankings):
            return any(
                filled[a].get(slot) != filled[b].get(slot) for a, b in zip(*rankings, strict=True)
            )

        stretch_of = {}
        for _, run in groupby(sorted(set().union(*filled)), sensitive):
            stretch_of |= dict.fromkeys(run, count)
            count += 1
        expected += [stretch_of[slot] for words in filled for slot in words]
    assert stretches(tensors, before, after).tolist() == expected


def test_each_stretch_gets_the_weight_that_em_finds_for_it():
    general, adapted, start = (random_values(30, seed).tolist() for seed in range(3))
    adapted[4] = 0
    groups, expected = [n % 3 for n in range(30)], [0] * 30
    for group in range(3):
        tokens = range(group, 30, 3)
        weight = prior = sum(start[n] for n in tokens) / 10
        for _ in range(10):
            shares = [
                weight * adapted[n] / (weight * adapted[n] + (1 - weight) * general[n])
                for n in tokens
            ]
            weight = (sum(shares) + prior) / 11
        for n in tokens:
            expected[n] = math.log(weight * adapted[n] + (1 - weight) * general[n])
    found = stretch_log_probs(*map(torch.tensor, (general, adapted, start, groups)))
    assert found.tolist() == pytest.approx(expected, abs=1e-5)


def test_online_weights_follow_each_hypothesis_word_by_word():
    tensors = hypotheses_of([[[3, 4, 5], []], [[3]]])
    general, adapted = random_values(7, 0), random_values(7, 1)
    weights, expected = (torch.arange(8) + 0.5) / 8, []
    for tokens in ([0, 1, 2, 3], [4], [5, 6]):
        beliefs = torch.ones(8)
        for n in tokens:
            weight = (beliefs * weights).sum() / beliefs.sum()
            expected.append(math.log(weight * adapted[n] + (1 - weight) * general[n]))
            beliefs *= weights * adapted[n] + (1 - weights) * general[n]
    assert online_log_probs(tensors, general, adapted).tolist() == pytest.approx(expected, abs=1e-5)
