import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.speech import EXACT, LETTERS
from tests.support.texts import topical_documents

NOTES = {"x": "the a1 Zoe of the a2 and Zoe to the a1", "y": "the b1 of b2 to the Zed and the b3"}
SENTENCES = ["the Zoe a1 of name0x9", "", "Zed  the b1 ", "a1 a2 a3 a4 the the"]


def totals(scorer, texts, documents=None, labels=LETTERS):
    """Each text's sum of scores, a label at a time. Short ones wait on the blank."""
    state, width = scorer.start(documents or len(texts)), max(map(len, texts))
    rows = [[labels.index(c) for c in text.replace(" ", "|")] for text in texts]
    table = torch.tensor([row + [0] * (width - len(row)) for row in rows]).to(scorer.device)
    total = 0
    for column in table.T:
        total += scorer.score(state, column[:, None])[:, 0]
        state = scorer.advance(state, column)
    return (total + scorer.finish(state)).cpu()


@pytest.fixture(scope="module", params=["default", "arpa", "chars", "unigram"])
def each_model(request, model, tmp_path_factory):
    texts = topical_documents(30, seed=1)
    if request.param == "arpa":
        model.export(path := tmp_path_factory.mktemp("arpa") / "lm.arpa")
        return lmadapt_torch.load(path, device="cpu")
    if request.param == "default":
        return model
    options = {"tokenizer": "chars", "order": 5} if request.param == "chars" else {"order": 1}
    return lmadapt_torch.train([*texts, "Z"], config="static", device="cpu", **options)


@pytest.mark.parametrize("notes", [None, [NOTES["x"]]])
def test_sums_equal_the_models_scores(each_model, notes):
    labels = [label.lower() if each_model.vocabulary.index("Z") else label for label in LETTERS]
    texts = SENTENCES
    if labels != LETTERS:
        texts, notes = [t.lower() for t in texts], notes and [notes[0].lower()]
    else:
        texts, notes = [t.replace("Z", "g") for t in texts], notes and [notes[0].replace("Z", "g")]
    scorer = each_model.scorer(labels, adapt_to=notes, weights=EXACT)
    expected = each_model.score(texts, adapt_to=notes, protocol="given" if notes else "static")
    assert totals(scorer, texts, labels=labels).tolist() == pytest.approx(
        expected.tolist(), abs=2e-3
    )


def test_each_row_has_its_own_documents_evidence(model, other_device):
    notes = {name: text.replace("Z", "g") for name, text in NOTES.items()}
    scorer = model.to(other_device).scorer(LETTERS, doc_notes=notes, weights=EXACT)
    text = "the goe b1 ged"
    expected = [float(model.score([text], adapt_to=[notes[name]])) for name in "yx"]
    expected += [float(model.score([text], protocol="static"))] * 2
    assert totals(scorer, [text] * 4, ["y", "x", None, "other"]).tolist() == pytest.approx(
        expected, abs=2e-3
    )


@given(
    st.lists(st.integers(0, len(LETTERS) - 1), min_size=3, max_size=3), st.permutations([0, 1, 2])
)
def test_all_labels_are_scored_as_each_is_alone_and_no_state_changes(model, labels, order):
    scorer = model.scorer(LETTERS)
    state = scorer.advance(
        scorer.advance(scorer.start(3), torch.tensor([2, 3, 13])), torch.tensor(labels)
    )
    before = [column.clone() for column in state]
    table = scorer.score(state)
    assert table.shape == (3, len(LETTERS)) and not table[:, 0].any() and table.isfinite().all()
    assert torch.equal(scorer.score(state, torch.tensor([[1, 16]] * 3)), table[:, [1, 16]])
    assert torch.equal(scorer.score(scorer.reorder(state, torch.tensor(order))), table[order])
    scorer.finish(state), scorer.advance(state, torch.tensor([1, 1, 1]))
    assert all(map(torch.equal, state, before))


def test_a_known_word_beats_a_listed_one_only_while_it_is_not_listed(model):
    texts = ["the nathan", "the a1", "the nathen"]
    plain, listed = (
        totals(model.scorer(LETTERS, adapt_to=terms), texts) for terms in (None, ["nathan"])
    )
    assert plain[0] < plain[1] and listed[0] > plain[0] + 5
    assert listed[1:].tolist() == pytest.approx(plain[1:].tolist())


def test_the_second_word_of_a_listed_phrase_gains_from_the_first(model):
    scorer = model.scorer(LETTERS, adapt_to=["nathan mo\nbeth ho"])
    phrase, mixed = totals(scorer, ["nathan mo", "nathan ho"])
    assert phrase > mixed + 2


def test_labels_of_the_wrong_shape_are_named(model):
    scorer = model.scorer(LETTERS)
    with pytest.raises(LmadaptError, match="the state has 2 rows"):
        scorer.advance(scorer.start(2), torch.tensor([1]))
