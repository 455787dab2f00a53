"""The scorer's step has fixed shapes and no waits, so it can be captured or compiled."""

from itertools import pairwise

import pytest
import torch
from torch.testing import assert_close

from lmadapt_torch import LmadaptError
from lmadapt_torch.tensors import Graphed
from tests.support.scorers import DOCUMENTS, KINDS, PROSE, label_rows, of_kind
from tests.support.simulated_device import Graph, simulated_device
from tests.support.speech import LETTERS


def along(step, scorer, rows):
    """The scores [steps, rows, labels] after each column of labels."""
    state, found = scorer.start(DOCUMENTS), []
    for column in rows.to(scorer.device):
        state, scores = step(state, column)
        found.append(scores.cpu().clone())
    return torch.stack(found)


@pytest.mark.parametrize("kind", KINDS)
def test_a_graph_of_the_step_gives_the_cpus_scores(kind, other_device, monkeypatch):
    """The simulated device refuses a wait in a graph, and replays it with the captured shapes."""
    model, labels, options = of_kind(kind, "cpu", monkeypatch)
    rows = label_rows(labels, 1)[:14]
    on_cpu = model.scorer(labels, **options)
    with monkeypatch.context() as patch:
        patch.setattr(Graph, "replays", 0)
        scorer = model.to(other_device).scorer(labels, **options)
        found = along(Graphed(scorer, scorer.device), scorer, rows)
        assert other_device.type == "cuda" or Graph.replays == len(rows) - 1
    assert_close(found, along(on_cpu, on_cpu, rows), atol=1e-4, rtol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["shared", "chars", "terms"])
def test_the_step_compiles_as_one_graph(kind, monkeypatch):
    model, labels, options = of_kind(kind, "cpu", monkeypatch)
    scorer = model.scorer(labels, **options)
    rows = label_rows(labels, 2)
    torch.compiler.reset()
    with torch._dynamo.config.patch(error_on_recompile=True):
        found = along(torch.compile(scorer, fullgraph=True, backend="aot_eager"), scorer, rows)
    assert_close(found, along(scorer, scorer, rows))


@pytest.mark.parametrize("kind", ["static", "terms", "hotwords"])
def test_without_prose_the_step_is_exact(kind, monkeypatch):
    model, labels, options = of_kind(kind, "cpu", monkeypatch)
    scorer = model.scorer(labels, **options)

    def exact(state, column):
        state = scorer.advance(state, column)
        return state, scorer.score(state)

    rows = label_rows(labels, 3)
    assert along(scorer, scorer, rows).equal(along(exact, scorer, rows))


@pytest.mark.parametrize("kind", ["prose", "chars"])
def test_prose_raises_its_own_words_in_the_step(kind, monkeypatch):
    model = of_kind(kind, "cpu", monkeypatch)[0]
    scorer = model.scorer(
        LETTERS, doc_notes={"x": PROSE["x"] * 3}, weights={"static": 1, "gain": 1}
    )
    state, totals = scorer.start(["x", None]), 0
    labels = torch.tensor([[LETTERS.index(letter)] * 2 for letter in "|hodega|"])
    for column, following in pairwise(labels):
        state, scores = scorer(state, column, following[:, None])
        totals += scores[:, 0]
    assert totals[0] > totals[1] + 0.5


def test_labels_on_another_device_are_named(model):
    scorer = model.scorer(LETTERS)
    with simulated_device() as device, pytest.raises(LmadaptError, match=r"model\.to\(device\)"):
        scorer(scorer.start(1), torch.tensor([1]).to(device))
