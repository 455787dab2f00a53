"""Decoding with lists of terms."""

import string
from itertools import islice, product

import pytest
import torch

import lmadapt_torch
from tests.support.speech import spoken

pytest.importorskip("num2words")
LETTERS = ["<pad>", "|", *string.ascii_lowercase]
TEXT = """we met anna in the hall and then we use it and there are plenty of seats in the room
one two three four five six seven eight nine ten eleven twelve twenty"""


def static(text):
    return lmadapt_torch.train([text], config="static", device="cpu")


@pytest.fixture(scope="module")
def english():
    return static(TEXT)


def decoded(model, heard, notes, labels=LETTERS, confusions=None, **options):
    scores = {"u": spoken(heard, labels, confusions)}
    return model.decode(scores, labels=labels, adapt_to=[notes], **options).best["u"]


@pytest.mark.parametrize("strength", [0.001, 1, 3, 1000])
def test_no_strength_spoils_clear_speech(english, strength):
    text = "we met anna in the hall and then"
    frames = spoken(text, LETTERS).clamp(min=-9).log_softmax(1)  # each letter is 99.7% sure
    options = {"labels": LETTERS, "adapt_to": ["Okonkwo\nAna Li\nHal"], "notes_strength": strength}
    assert english.decode({"u": frames}, **options).best == {"u": text}


def test_more_strength_still_favours_a_term_more(english):
    def bonus(strength):
        scorer = english.scorer(LETTERS, adapt_to=["Zoe"], notes_strength=strength)
        state = scorer.start()
        total = 0
        for letter in "zoe":
            label = torch.tensor([LETTERS.index(letter)])
            total += float(scorer.score(state, label[:, None]))
            state = scorer.advance(state, label)
        return total + float(scorer.finish(state))

    assert bonus(0.5) < bonus(1) < bonus(3) < bonus(1000)


@pytest.mark.parametrize(
    "notes", ["Okonkwo 20\nZurich 20", "Apollo 20\nZurich", "Twenty One Pilots"]
)
def test_a_number_is_not_favoured_alone(english, notes):
    scores = {"u": spoken("there are twenty seats", LETTERS, {10: "p", 11: "l"})}
    options = {"labels": LETTERS, "adapt_to": [notes]}
    assert english.decode(scores, **options).best == {"u": "there are plenty seats"}


@pytest.mark.parametrize(
    ("heard", "place", "notes", "written"),
    [
        ("we use socket io", 10, "Socket.IO\nASP.NET", "we use Socket.IO"),
        ("we use g p t four", 9, "GPT-4\nOkonkwo", "we use GPT-4"),
        ("we use click house", 7, "ClickHouse", "we use ClickHouse"),
    ],
)
def test_a_term_is_found_by_its_spoken_form(english, heard, place, notes, written):
    options = {"confusions": {place: "b"}}
    assert decoded(english, heard, "Zurich", **options) != heard
    assert decoded(english, heard, notes, **options) == heard
    assert decoded(english, heard, notes, as_written=True, **options) == written


def test_a_code_for_labels_that_have_digits(english):
    labels = [*LETTERS, *string.digits]
    assert decoded(english, "we use qx7", "Okonkwo\nQX7", labels, {8: "k"}) == "we use qx7"


def test_the_words_of_a_rewritten_text_keep_their_times(english, other_device):
    scores = {"u": spoken("use g p t four then", LETTERS)}
    options = {"labels": LETTERS, "adapt_to": ["GPT-4"]}
    plain = english.decode(scores, **options).words["u"]
    written = english.to(other_device).decode(scores, as_written=True, **options).words["u"]
    assert [word.word for word in written] == ["use", "GPT-4", "then"]
    assert (written[1].start, written[1].end) == (plain[1].start, plain[4].end)


def test_a_turkish_capital_i_has_no_dot():
    model = static("yarın ışık ve ılık bir şehir için")
    labels = [*LETTERS, *"ışç"]
    assert decoded(model, "yarın ısparta", "Isparta", labels, {6: "i"}) == "yarın ısparta"


def test_a_cyrillic_accent_that_the_labels_lack():
    model = static("завтра придет он и мы с ним")
    labels = ["<pad>", "|", *"авдезимнопрсты"]
    assert decoded(model, "придет семенов", "Семёнов", labels, {8: "и"}) == "придет семенов"


def test_released_weights_still_favour_phrases(english):
    weights = {"static": 0.5, "terms": 8}
    found = decoded(english, "use g p t four", "GPT-4", confusions={6: "b"}, weights=weights)
    assert found == "use g p t four"


def test_a_huge_list_changes_nothing_and_says_so(english, caplog):
    words = ["".join(each) for each in islice(product(string.ascii_lowercase, repeat=4), 100_000)]
    options = {"confusions": {4: "h"}}
    assert decoded(english, "the ballo", "ballo", **options) == "the ballo"
    assert decoded(english, "the ballo", "\n".join(["ballo", *words]), **options) != "the ballo"
    assert "lists 100,001 terms" in caplog.text
