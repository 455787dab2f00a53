from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.adapt import CausalSettings, CausalState
from lmadapt_torch.adapt.evidence.causal import causal_evidence
from tests.support.texts import N_WORDS, corpus_of, documents, sentences

SETTINGS = CausalSettings(first=2, growth=2, longest=5, window=6)
REFRESHES = [0, 2, 4, 8, *range(13, 200, 5)]


@given(st.none() | sentences, documents)
def test_a_causal_state_knows_the_window_before_its_refresh(before, following):
    text = corpus_of(following)
    past, earlier = CausalState(0, text.between(0, 0), None), []
    if before:
        past = past.after(corpus_of([before]), None, SETTINGS)
        earlier = corpus_of([before]).words.tolist()
    evidence = causal_evidence(text, past, SETTINGS, N_WORDS)
    expected = []
    for document in following:
        words = earlier + corpus_of([document]).words.tolist()
        for place in range(len(earlier), len(words)):
            expected.append(words[: max(mark for mark in REFRESHES if mark <= place)][-6:])
    known = [evidence.known.text.between(state, state + 1) for state in evidence.states.tolist()]
    assert [state.words.tolist() for state in known] == expected
