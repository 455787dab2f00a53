import pytest
import torch
from hypothesis import given

from lmadapt_torch.ngram import GroupCounts, count_ngrams, estimate
from lmadapt_torch.tensors import ColumnWeights
from tests.support import twins
from tests.support.texts import N_WORDS, corpus_of, documents, sentences


@given(documents, sentences)
def test_weighted_counts_equal_sums_over_groups(groups, test):
    corpus, text = corpus_of(groups), corpus_of([test + groups[0]])
    index = estimate(count_ngrams(corpus, N_WORDS, 3)).index
    table = GroupCounts.count(
        index.match(corpus.words)[1], corpus.documents, index.sizes, len(groups)
    )
    torch.manual_seed(0)
    states, shares = torch.arange(len(text)) // 4, torch.rand(len(text), len(groups))
    weights, (contexts, ngrams) = ColumnWeights(shares, None, len(groups)), index.match(text.words)
    counts = table.of_ngrams(ngrams, states, weights)
    totals = table.of_contexts(contexts, states, weights)
    assert torch.allclose(table.of_contexts(contexts, states, weights, (ngrams, counts)), totals)

    counters = [twins.count(group, 3) for group in groups]
    for place, (word, history) in enumerate(twins.tokens_with_histories(test + groups[0])):
        for length in range(min(3, len(history) + 1)):
            context, mine = history[len(history) - length :], shares[states[place]].tolist()
            row = [
                sum(share * seen[(*context, w)] for share, seen in zip(mine, counters, strict=True))
                for w in range(N_WORDS)
            ]
            assert float(counts[length, place]) == pytest.approx(row[word], rel=1e-4)
            assert float(totals[length, place]) == pytest.approx(sum(row), rel=1e-4)
