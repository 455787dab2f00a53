import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.ngram import GroupCounts, GroupModels, count_ngrams, estimate_model
from lmadapt_torch.tensors import CSR, ColumnWeights
from tests.support import twins
from tests.support.texts import N_WORDS, corpus_of, documents, sentences

SPACE = Workspace(torch.device("cpu"))


@given(documents, sentences)
def test_weighted_counts_equal_sums_over_groups(groups, test):
    (table, index), text = by_document(groups, 3), corpus_of([test + groups[0]])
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


def by_document(groups, order):
    corpus = corpus_of(groups)
    index = estimate_model(count_ngrams(corpus, N_WORDS, order)).index
    return GroupCounts.by_document(corpus.as_shards(), index), index


@given(documents, sentences, st.integers(1, 4))
def test_each_groups_model_is_kneser_ney_of_its_own_text(groups, test, order):
    counts, index = by_document(groups, order)
    topics = torch.arange(len(groups)) % 2  # and a third, which is empty
    models = GroupModels.estimate(counts.regroup(CSR.one_hot(topics, 3), SPACE), index, SPACE)
    probs = models.probs(*index.match(corpus_of([test + groups[0]]).words))
    for topic, texts in enumerate([groups[::2], groups[1::2], []]):
        twin = twins.kneser_ney([line for text in texts for line in text], order, N_WORDS)
        expected = [twin(*token) for token in twins.tokens_with_histories(test + groups[0])]
        assert probs[:, topic].tolist() == pytest.approx(expected, rel=1e-4)


@given(documents)
def test_shared_documents_give_models_that_sum_to_one(groups):
    counts, index = by_document(groups, 3)
    torch.manual_seed(0)
    shared = counts.regroup(CSR.from_torch(torch.rand(len(groups), 2)), SPACE)
    contexts = index.match(corpus_of(groups).words)[0].repeat_interleave(N_WORDS, 1)
    words = torch.arange(contexts.shape[1], dtype=torch.int32) % N_WORDS
    probs = GroupModels.estimate(shared, index, SPACE).probs(
        contexts, index.match_words(contexts, words)
    )
    assert torch.allclose(probs.view(-1, N_WORDS, 2).sum(1), torch.ones(1), atol=1e-5)
