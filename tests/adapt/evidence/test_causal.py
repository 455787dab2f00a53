import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.adapt import CausalSettings, CausalState
from lmadapt_torch.adapt.evidence.causal import causal_evidence
from lmadapt_torch.text import histories
from tests.support.texts import N_WORDS, corpus_of, documents, sentences

SETTINGS = CausalSettings(first=2, growth=2, longest=5, window=6)
REFRESHES = [0, 2, 4, 8, *range(13, 200, 5)]


@given(st.none() | sentences, documents)
def test_a_causal_state_knows_the_window_before_its_refresh(before, following):
    text = corpus_of(following)
    past, earlier = CausalState(0, text.between(0, 0), None), []
    if before:
        lead = corpus_of([before])
        past = past.after(
            lead, causal_evidence(lead, histories(lead.words, 1), past, SETTINGS, N_WORDS), SETTINGS
        )
        earlier = corpus_of([before]).words.tolist()
    evidence = causal_evidence(text, histories(text.words, 1), past, SETTINGS, N_WORDS)
    expected = []
    for document in following:
        words = earlier + corpus_of([document]).words.tolist()
        for place in range(len(earlier), len(words)):
            expected.append(words[: max(mark for mark in REFRESHES if mark <= place)][-6:])
    known = [evidence.known.text.between(state, state + 1) for state in evidence.states.tolist()]
    assert [state.words.tolist() for state in known] == expected


@pytest.mark.parametrize(
    "settings", [SETTINGS, CausalSettings(), CausalSettings(first=9, longest=5)]
)
def test_the_next_refresh_is_where_the_last_one_changes(settings):
    last = settings.last_refresh(torch.arange(900)).tolist()
    wanted = [min(mark for mark in last if mark > place) for place in range(600)]
    assert list(map(settings.next_refresh, range(600))) == wanted
