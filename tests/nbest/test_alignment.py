import math
from itertools import groupby

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.nbest import edit_counts
from lmadapt_torch.nbest.alignment import align
from lmadapt_torch.nbest.dynamic import online_log_probs, stretch_log_probs, stretches
from lmadapt_torch.text import END, Corpus
from tests.support.lists import alignment, cost, drawn_lists, hypotheses_of, short_texts, slots

seeds = st.integers(0, 99)


def bare(texts):
    words = torch.tensor([word for text in texts for word in text], dtype=torch.int32)
    return Corpus(words, torch.tensor([0, *map(len, texts)]).cumsum(0))


def random_values(size, seed):
    return torch.rand(size, generator=torch.Generator().manual_seed(seed))


def with_ends(hypotheses):
    return [[*words, END] for words in hypotheses]


@given(st.lists(st.tuples(short_texts, short_texts), min_size=1, max_size=12))
def test_counts_and_alignments_match_the_recursion(pairs):
    references, hypotheses = map(bare, zip(*pairs, strict=True))
    counts = edit_counts(references, hypotheses).T.tolist()
    for (reference, hypothesis), (wrong, deleted, inserted) in zip(pairs, counts, strict=True):
        assert (wrong + deleted + inserted, wrong) == cost(tuple(reference), tuple(hypothesis))
        assert deleted - inserted == len(reference) - len(hypothesis)
    marks = zip(*(part.tolist() for part in align(references, hypotheses)), strict=True)
    assert list(marks) == [mark for pair in pairs for mark in alignment(*pair)]


@given(drawn_lists, seeds)
def test_word_posteriors_match_sums_over_slots(lists, seed):
    tensors = hypotheses_of(lists)
    posteriors = tensors.log_posteriors(3 * random_values(len(tensors), seed)).exp()
    expected, remaining = [], iter(posteriors.tolist())
    for hypotheses in lists:
        weighed = [(filled, next(remaining)) for filled in slots(with_ends(hypotheses))]
        assert sum(weight for _, weight in weighed) == pytest.approx(1, abs=1e-5)
        for filled, _ in weighed:
            for slot, word in filled.items():
                expected.append(sum(weight for other, weight in weighed if other.get(slot) == word))
    networks = tensors.networks
    assert networks.posteriors(posteriors)[networks.arcs].tolist() == pytest.approx(
        expected, abs=1e-5
    )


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
