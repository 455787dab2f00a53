"""Errors on terms, and of letter case and punctuation."""

import json

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch import LmadaptError, TermList, wer
from lmadapt_torch.cli import main

pytest.importorskip("wordfreq")
NOTES = ["The Harappan people grew barley in the kharif season."]
texts = st.lists(st.sampled_from(["the", "people", "harappan", "kharif"]), max_size=7).map(" ".join)


def test_an_error_goes_by_the_references_word_or_else_the_inserted_one():
    references = ["the Harappan people came", "the people of the land", "a kharif crop"]
    output = ["the harry people came", "the kharif of the land", "a Kharif, crop Harappan"]
    found = wer(references, output, normalise=True, terms=NOTES).terms
    assert (found.errors, found.length, found.other_errors, found.other_length) == (2, 2, 1, 10)


@given(st.lists(st.tuples(texts, texts), min_size=1, max_size=4))
def test_the_two_kinds_sum_to_all_errors(pairs):
    references, output = (["the", *side] for side in zip(*pairs, strict=True))
    rate = wer(references, output, terms=NOTES, language="en")
    assert rate.terms.errors + rate.terms.other_errors == rate.errors
    assert rate.terms.length == sum(
        word in ("harappan", "kharif") for word in " ".join(references).split()
    )


def test_all_words_of_a_marked_list_are_terms(tmp_path):
    (path := tmp_path / "names.txt").write_text("London\nKharif")
    lengths = [
        wer(["in london kharif is"], ["in"], terms=[each], language="en").terms.length
        for each in (path, TermList(path))
    ]
    assert lengths == [1, 2]


def test_characters_within_names():
    found = wer(
        ["他陪昆凌去丽江", "昆明"],
        ["她陪坤凌去丽江", "昆明"],
        unit="chars",
        terms=["昆凌\n丽江\n江昆"],
    )
    assert (found.terms.errors, found.terms.length, found.terms.other_errors) == (1, 4, 1)


def test_case_and_punctuation_count_only_on_right_words():
    found = wer(["Well, HL7 is here. Go home!"], ["well HL7 was Here. Go home ."], writing=True)
    assert vars(found.writing) == {"case_errors": 2, "punctuation_errors": 2, "right_words": 5}


@pytest.mark.long
def test_whispers_normaliser():
    pytest.importorskip("transformers")
    pair = ["We're modelling thirteen percent."], ["we are modeling 13%"]
    try:
        found = wer(*pair, normaliser="whisper")
    except LmadaptError as error:  # its file of spellings cannot be fetched
        pytest.skip(str(error))
    assert wer(*pair, normalise=True).errors > 0 == found.errors


def test_a_wrong_normaliser_or_language_is_named():
    with pytest.raises(LmadaptError, match="not one of basic, whisper"):
        wer(["a"], ["a"], normaliser="other")
    with pytest.raises(LmadaptError, match="no word frequencies for 'sw'"):
        wer(["a"], ["a"], terms=NOTES, language="sw")


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "r": "It is the kharif crop.",
        "o": "it is the carif crop",
        "n": NOTES[0],
    }.items():
        (tmp_path / f"{name}.txt").write_text(text)
    command = ["wer", "r.txt", "o.txt", "--normalise", "--terms", "n.txt", "--writing"]
    assert (
        "on terms 100.00% (1 in 1), on the rest 0.00%" in CliRunner().invoke(main, command).stdout
    )
    found = json.loads(CliRunner().invoke(main, [*command, "--json"]).stdout)
    assert (found["term_errors"], found["case_errors"], found["punctuation_errors"]) == (1, 1, 1)
