import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.adapt import CausalSettings, CausalState
from lmadapt_torch.adapt.adapters.cache import CacheAdapter
from lmadapt_torch.adapt.evidence.causal import causal_evidence
from lmadapt_torch.adapt.evidence.counters import earlier_sums
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.ngram import NgramIndex
from lmadapt_torch.text import UNKNOWN, histories
from tests.support import twins
from tests.support.texts import N_WORDS, corpus_of, sentences_of

CACHE, INDEX = CacheAdapter(3, (4.0,)), NgramIndex(N_WORDS, ())
sentences = sentences_of([UNKNOWN, 3, 4, 5])


def slow_cache(tokens, place, word, length, half_life):
    """The relative frequency of `word` after the last `length` words, in the tokens before."""
    context = tokens[place][1][::-1][:length]
    weights = [
        (earlier, 0.5 ** ((place - time) / half_life))
        for time, (earlier, history) in enumerate(tokens[:place])
        if history[::-1][:length] == context and earlier != UNKNOWN
    ]
    total = sum(weight for _, weight in weights)
    return sum(weight for earlier, weight in weights if earlier == word) / (total or 1)


@given(sentences, st.lists(sentences, min_size=1, max_size=3), st.sampled_from([None, 3]))
def test_cache_equals_a_scan_of_earlier_tokens(before, documents, asked):
    settings, text = CausalSettings(), corpus_of(documents)
    past = CausalState(0, text.between(0, 0), NgramCache.empty(3, [4], None, text.device))
    for sentence in before[1:]:
        lead = corpus_of([[sentence]])
        past = past.after(
            lead, causal_evidence(lead, histories(lead.words, 2), past, settings, N_WORDS), settings
        )
    queries = Queries.of_text(text, INDEX, 2)
    if asked:
        queries = queries.for_words(
            torch.arange(len(text)), torch.full_like(text.words, asked), INDEX
        )
    probs = CACHE.propose(
        causal_evidence(text, queries.history, past, settings, N_WORDS), queries
    ).probs
    expected = []
    for document in documents:
        tokens = list(twins.tokens_with_histories(before[1:] + document))
        expected += [
            slow_cache(tokens, place, asked or tokens[place][0], length, half_life)
            for place in range(past.length, len(tokens))
            for half_life in (float("inf"), 4)
            for length in range(3)
        ]
    assert probs.T.flatten().tolist() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("length", [1, 40, 300])
def test_earlier_sums_equal_a_scan_in_short_and_long_texts(length):
    draw = torch.Generator().manual_seed(length)
    keys, values = (
        torch.randint(5, (2, length), generator=draw),
        torch.rand(2, length, generator=draw),
    )
    wanted = [
        sum(
            own[then] * math.exp(rate * (then - now))
            for then in range(now)
            if row[then] == row[now]
        )
        for rate in (0, 0.5)
        for row, own in zip(keys.tolist(), values.tolist(), strict=True)
        for now in range(length)
    ]
    found = earlier_sums(keys, values, torch.tensor([0, 0.5]))
    assert found.flatten().tolist() == pytest.approx(wanted, abs=1e-4)
