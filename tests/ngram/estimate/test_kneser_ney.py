import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import lmadapt_torch
from lmadapt_torch.ngram import count_ngrams, estimate_model
from lmadapt_torch.text import START, histories
from tests.support import twins
from tests.support.texts import N_WORDS, corpus_of, sentences, topical_documents


@given(sentences, st.integers(1, 6), st.sampled_from([2, 1000]))
def test_counts_equal_a_counter(text, order, batch):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lmadapt_torch.ngram.estimate.count.work_size", lambda *_: batch)
        levels = list(count_ngrams(corpus_of([text]), N_WORDS, order))
    found, lower = {}, [()]
    for level in levels:
        ngrams = [(*lower[key >> 32], key & 0xFFFFFFFF) for key in level.keys.tolist()]
        assert [lower[suffix] for suffix in level.suffixes] == [ngram[1:] for ngram in ngrams]
        found |= {n: c for n, c in zip(ngrams, level.counts.tolist(), strict=True) if c}
        lower = ngrams
    assert found == twins.count(text, order)


@given(sentences, sentences, st.sampled_from([1, 2, 3, 5, 20]))
def test_scores_equal_the_recursion(training, test, order):
    model = estimate_model(count_ngrams(corpus_of([training]), N_WORDS, order))
    prob, text = twins.kneser_ney(training, order, N_WORDS), test + training
    expected = [math.log(prob(*pair)) for pair in twins.tokens_with_histories(text)]
    assert model.score(corpus_of([text])).tolist() == pytest.approx(expected, abs=1e-4)


@given(sentences, sentences, st.integers(1, 5))
def test_every_order_sums_to_one(training, test, order):
    model = estimate_model(count_ngrams(corpus_of([training]), N_WORDS, order))
    contexts = model.index.match_histories(histories(corpus_of([test + training]).words, order))
    total = 0
    for word in set(range(N_WORDS)) - {START}:
        ngrams = model.index.match_words(contexts, torch.full_like(contexts[0], word))
        total = total + model.probs_by_order(model.backoffs_at(contexts), ngrams)
    assert torch.allclose(total, torch.ones(1), atol=1e-5)


@pytest.mark.parametrize(
    ("texts", "tokenizer"), [(["a"], "whitespace"), (topical_documents(9, 1), "chars")]
)
def test_small_corpora_fall_back_with_a_notice(texts, tokenizer, caplog):
    model = lmadapt_torch.train(texts, config="static", order=20, tokenizer=tokenizer)
    assert "using (0.5, 1.0, 1.5)" in caplog.text
    assert 1 < model.eval(texts).perplexity < len(model.vocabulary)
