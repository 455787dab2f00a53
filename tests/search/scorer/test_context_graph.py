"""The context graph, against counting each entry in the text."""

import re

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.adapt import Hotwords
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.search.scorer.context_graph import ContextGraph
from lmadapt_torch.search.scorer.units import PlainLabels
from lmadapt_torch.text.prefix_tree import spelled_bytes

CPU = torch.device("cpu")
LABELS = ["", "a", "b", " ", "A", " ab", "ba", ",", ". B", "万", "达"]
WEIGHTS = {"hotwords": 0.5, "phrases": 2.0}
words = st.text("ab", min_size=1, max_size=3)
spaced = st.lists(words, min_size=1, max_size=3).map(lambda each: f" {' '.join(each)} ")
entries = st.dictionaries(
    st.tuples(st.integers(0, 1), spaced | st.text("万达", min_size=1, max_size=3)),
    st.tuples(st.integers(0, 9), st.integers(0, 9)),
    min_size=1,
    max_size=8,
)


def graph_of(table, device=CPU):
    hotwords = Hotwords(
        spelled_bytes(string_array(pattern for _, pattern in table), device),
        pieces=torch.zeros(len(table), dtype=torch.int64).to(device),
        features=torch.tensor(list(table.values())).T.float().to(device),
    )
    return ContextGraph.of(
        hotwords, torch.tensor([root for root, _ in table]).to(device), 2, WEIGHTS
    )


def counted(table, root, text):
    """Each feature's sum over every place where an entry stands."""
    text = re.sub("[ ,.]+", " ", f" {text.lower()} ")
    sums = [0, 0]
    for (own, pattern), features in table.items():
        count = sum(text.startswith(pattern, start) for start in range(len(text))) * (own == root)
        sums = [total + count * value for total, value in zip(sums, features, strict=True)]
    return sums


def scores_along(graph, root, labels, device=CPU):
    plain = PlainLabels.of_spellings([each.encode() for each in LABELS], device)
    nodes = graph.start(torch.tensor([root]).to(device))
    scores = []
    for label in labels:
        nodes, score = graph.step(nodes, plain.of(torch.tensor([LABELS.index(label)]).to(device)))
        scores.append(float(score))
    return [*scores, float(graph.finish(nodes))]


@given(entries, st.integers(0, 1), st.lists(st.sampled_from(LABELS), max_size=14))
def test_a_text_earns_each_entry_wherever_it_stands(table, root, labels):
    hotwords, phrases = counted(table, root, "".join(labels))
    total = sum(scores_along(graph_of(table), root, labels))
    assert total == pytest.approx(0.5 * hotwords + 2 * phrases, abs=1e-3)


@given(entries, st.lists(st.text("abB ,", max_size=12), min_size=1, max_size=5))
def test_the_features_of_whole_texts(table, texts):
    roots = [number % 2 for number in range(len(texts))]
    found = graph_of(table).feature_sums(string_array(texts), torch.tensor(roots))
    expected = [counted(table, root, text) for root, text in zip(roots, texts, strict=True)]
    assert torch.stack([found["hotwords"], found["phrases"]], 1).tolist() == expected


def test_the_bonus_is_advanced_by_the_letter_and_repaid(other_device):
    graph = graph_of({(0, " abab "): (8, 0)}, other_device)
    assert scores_along(graph, 0, "abab", other_device) == [1, 1, 1, 1, 0]
    assert scores_along(graph, 0, "abb", other_device) == [1, 1, -2, 0]
    assert scores_along(graph, 1, "abab", other_device) == [0] * 5
