import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.files.strings import string_array
from lmadapt_torch.ngram import count_ngrams, estimate_model
from lmadapt_torch.search.scorer.word_scorer import SpellingModel
from lmadapt_torch.text import START
from lmadapt_torch.text.prefix_tree import NO_NODE, PrefixTree, spelled_bytes
from tests.support.texts import corpus_of

CPU = torch.device("cpu")
words = st.lists(st.text("abé", min_size=1, max_size=5), min_size=1, max_size=12, unique=True)


@given(words, st.text("abéz", min_size=1, max_size=5), st.integers(0, 1))
def test_the_look_ahead_is_the_best_word_with_that_prefix(spellings, prefix, root):
    roots, values = torch.arange(len(spellings)) % 2, -torch.arange(len(spellings)).float()
    tree, leaves = PrefixTree.build(spelled_bytes(string_array(spellings), CPU), roots, 2)
    node = torch.tensor([root + 1])
    for byte in prefix.encode():
        node = tree.children(node, torch.tensor([byte]))
    below = [
        (n, word) for n, word in enumerate(spellings) if n % 2 == root and word.startswith(prefix)
    ]
    costs = [-n - 0.5 * (len(word.encode()) - len(prefix.encode())) for n, word in below]
    assert (int(node) == NO_NODE) == (not below)
    assert float(tree.smear(leaves, values, 0.5)[node]) == max(costs, default=-torch.inf)
    assert int(tree.best_entries(leaves, values)[node]) == next(
        (n for n, w in below if w == prefix), -1
    )


@given(words, st.text("abéz", max_size=9))
def test_the_automaton_scores_as_the_back_off_model_does(spellings, word):
    automaton = SpellingModel.fit(spelled_bytes(string_array(spellings), CPU))

    def ids(text):
        return automaton.letters[list(text.encode())].tolist()

    model = estimate_model(count_ngrams(corpus_of([list(map(ids, spellings))]), automaton.width, 6))
    state, total = torch.tensor([START], dtype=torch.int32), 0.0
    for byte in word.encode():
        log_prob, state = automaton.advance(state, torch.tensor([byte]))
        total += float(log_prob)
    expected = float(model.score(corpus_of([[ids(word)]])).sum())
    assert total + float(automaton.end(state)) == pytest.approx(expected, abs=1e-3)
