"""Rescoring with lists of terms."""

import pytest

from lmadapt_torch.rescore import RescoringWeights

LISTS = [
    {
        "id": name,
        "doc": name,
        "hyps": [
            {"text": "the a1 of the zoa", "score": 0},
            {"text": "the a1 of the zoe", "score": -5},
        ],
    }
    for name in "xy"
]
PLAIN = {"x": "the a1 of the zoa", "y": "the a1 of the zoa"}


def test_each_list_has_its_own_terms(model, other_device):
    found = model.to(other_device).rescore(LISTS, doc_notes={"x": "Zoe\nZed", "y": "Zed"})
    assert found.best == PLAIN | {"x": "the a1 of the zoe"}


def test_a_phrase_counts_only_when_whole(model):
    texts = ["the mo zed", "the mo li", "the li mo"]
    lists = [{"id": "x", "hyps": [{"text": text, "score": 0} for text in texts]}]
    mixer = dict.fromkeys(model.core.adapters, 1.0)
    weights = RescoringWeights(static={"score": 1}, adapted={"score": 1, "phrases": 1}, mixer=mixer)
    found = model.rescore(lists, adapt_to=["Mo Li"], weights=weights).lists
    assert found.texts[0].as_py() == "the mo li"
    assert (
        found.scores["score"][0]
        > found.scores["score"][1]
        == pytest.approx(found.scores["score"][2])
    )


def test_weights_serve_with_and_without_lists(model):
    with_lists = model.rescore(LISTS, adapt_to=["Zoe"]).weights
    without = model.rescore(LISTS).weights
    assert with_lists.adapted["terms"] > 0 and "terms" not in without.adapted
    assert model.rescore(LISTS, weights=with_lists).best == PLAIN
    totals = [
        model.rescore(LISTS, weights=each, adapt_to=["Zoe"]).lists.scores["score"]
        for each in (with_lists, without)
    ]
    assert totals[0][0] - totals[0][1] > totals[1][0] - totals[1][1] + 3
