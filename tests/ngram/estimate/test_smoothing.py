import math
from collections import Counter

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.ngram import count_histogram, count_ngrams, estimate_model, good_turing_ratios
from lmadapt_torch.ngram.normalising import worst_total
from lmadapt_torch.text import START
from tests.support import twins
from tests.support.texts import N_WORDS, corpus_of, sentences, topical_documents

METHODS = ["kneser-ney", "absolute", "witten-bell", "katz"]


def slow(method, training, order):
    counts = twins.count(training, order)

    def prob(word, history):
        history = history[max(0, len(history) - order + 1) :]
        row = {ngram[-1]: c for ngram, c in counts.items() if ngram[:-1] == history}
        lower = prob(word, history[1:]) if history else 1 / (N_WORDS - 1)
        total, seen = sum(row.values()), row.get(word, 0)
        if not row:
            return lower
        if method == "witten-bell":
            return (seen + len(row) * lower) / (total + len(row))
        peers = [c for ngram, c in counts.items() if len(ngram) == len(history) + 1]
        if method == "absolute":
            once, twice = peers.count(1), peers.count(2)
            cuts = {
                c: once / (once + 2 * twice) if once and twice else min(c, 3) / 2 for c in peers
            }
            return (seen - cuts.get(seen, 0) + sum(cuts[c] for c in row.values()) * lower) / total
        ratios = dict(
            enumerate(
                good_turing_ratios(count_histogram(torch.tensor(peers)).tolist()) or (0.5, 0.75), 1
            )
        )
        total += not any(c in ratios for c in row.values())
        kept = {w: c * ratios.get(c, 1) / total for w, c in row.items()}
        unseen = set(range(N_WORDS)) - {START} - row.keys()
        below = {w: prob(w, history[1:]) if history else 1 for w in unseen}
        return kept.get(word) or (1 - sum(kept.values())) * below[word] / sum(below.values())

    return prob


@pytest.mark.parametrize("method", METHODS[1:])
@given(sentences, sentences, st.integers(1, 3))
def test_methods_equal_their_formulas(method, training, test, order):
    model = estimate_model(count_ngrams(corpus_of([training]), N_WORDS, order), method)
    prob = slow(method, training, order)
    expected = [math.log(prob(*pair)) for pair in twins.tokens_with_histories(test)]
    assert model.score(corpus_of([test])).tolist() == pytest.approx(expected, abs=1e-3)
    assert worst_total(model) < 1e-5


def test_good_turing_ratios_free_the_share_of_singletons():
    having = {1: 1000, 2: 300, 3: 140, 4: 80, 5: 50, 6: 35, 9: 10}
    ratios = good_turing_ratios(
        count_histogram(torch.tensor(list(Counter(having).elements()))).tolist()
    )
    assert ratios[0] == pytest.approx((2 * 300 / 1000 - 0.21) / (1 - 0.21))
    assert sum(having[r] * r * (1 - ratio) for r, ratio in enumerate(ratios, 1)) == pytest.approx(
        1000
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", [1, 4])
def test_each_method_exports_a_strict_file(static, exported, method, order):
    model = static(topical_documents(6, seed=1), smoothing=method, order=order)
    expected = float(model.score(["the a1 zebra"])) / math.log(10)
    assert exported(model).score(b"the a1 zebra") == pytest.approx(expected, abs=1e-4)
