import math
from collections import Counter

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.ngram import history_log_probs, restrict, with_backoffs, word_marginals
from lmadapt_torch.ngram.pruning import pruning_costs
from tests.support import twins
from tests.support.texts import topical_documents

TEXTS = topical_documents(9, seed=1)


def test_a_cost_is_the_relative_entropy_of_dropping_that_ngram(static):
    model = static(TEXTS[:2]).core.background
    costs, histories = pruning_costs(model)[1], history_log_probs(model)[1]
    for dropped in range(0, len(costs), 7):
        keep = [torch.ones(size, dtype=torch.bool) for size in model.index.sizes]
        keep[2][dropped] = False
        smaller = restrict(model, keep)
        history = model.index.ngram_words(3, torch.tensor([dropped]))[:2].flip(0)
        contexts = model.index.match_histories(history)
        before, after = (
            m.next_log_probs(contexts)[0].double()
            for m in (model, with_backoffs(smaller.index, smaller.log_probs))
        )
        entropy = (before.exp() * (before - after)).nansum() * histories[contexts[2]].exp()
        assert float(costs[dropped]) == pytest.approx(math.expm1(entropy), rel=0.02, abs=1e-8)


def test_marginals_are_near_the_corpus_frequencies(static):
    texts = ["\n".join(["los angeles"] * 50), *TEXTS]
    model, words = (
        static(texts, order=2),
        " </s> ".join("\n".join([*texts, ""]).split("\n")).split(),
    )
    found = word_marginals(model.core.background)[model.vocabulary.index("angeles")]
    assert float(found) == pytest.approx(50 / len(words), rel=0.25)


def test_pruning_to_a_threshold_or_a_size(static, exported):
    model = static(TEXTS, order=4)
    whole = exported(model).entries
    sizes = [len(exported(model, prune=threshold).entries) for threshold in (1e-5, 1e-3, 1)]
    assert len(whole) > sizes[0] > sizes[1] > sizes[2] == len(model.vocabulary) + 1
    pruned = exported(model, max_ngrams=300).entries
    assert 285 <= len(pruned) <= 300
    assert all(pruned[ngram][0] == pytest.approx(whole[ngram][0], abs=1e-4) for ngram in pruned)
    with pytest.raises(LmadaptError, match="unigrams, which all stay"):
        exported(model, max_ngrams=5)


@pytest.mark.parametrize("config", ["static", "default"])
def test_count_cut_offs(exported, config):
    model = lmadapt_torch.train(TEXTS, config=config, order=4, set={"min_counts": [1, 2]})
    lines = [
        [model.vocabulary.index(w) for w in line.split()]
        for text in TEXTS
        for line in text.split("\n")
    ]
    kept = Counter(
        len(n) for n, c in twins.count(lines, 4).items() if len(n) == 2 or (len(n) > 2 and c > 1)
    )
    assert Counter(len(ngram) for ngram in exported(model).entries if len(ngram) > 1) == kept
    assert torch.allclose(model.next_log_probs(["a1 the", "of"]).exp().sum(1).cpu(), torch.ones(2))
