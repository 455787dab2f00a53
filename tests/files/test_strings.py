import unicodedata
from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from lmadapt_torch.files.strings import (
    count_lines,
    is_composed,
    split_lines,
    string_array,
    to_nfc,
    without_empty,
)


@given(st.text("aé \t\n"), st.integers(1, 9))
def test_lines_are_the_same_in_pieces_of_any_size(text, size):
    with patch("lmadapt_torch.files.strings._CACHED_BYTES", size):
        assert count_lines(text.encode()) == text.count("\n")
        assert split_lines(text.encode()).to_pylist() == [line.strip() for line in text.split("\n")]


@given(st.lists(st.text("aé", max_size=2)), st.integers(0, 2))
def test_empty_strings_are_dropped_from_a_slice(texts, start):
    kept = without_empty(string_array(texts)[start:])
    assert kept.to_pylist() == list(filter(None, texts[start:]))


MARKS = "\u0301\u0306\u0323\u1100\u1161\u11a8\u3099\u212b\ufeff\U0001d15e"


@given(
    st.text("ae иЖ中가각か’😀" + MARKS, max_size=5),
    st.integers(0, 300),
    st.integers(0, 300),
    st.sampled_from([7, 200, 1000]),
)
@settings(max_examples=1000)
def test_text_is_composed_where_python_says_so(middle, before, after, size):
    text = "ж" * before + middle + "a" * after
    with patch("lmadapt_torch.files.strings._CACHED_BYTES", size):
        assert is_composed(text.encode()) == (to_nfc(text) == text)


def test_the_characters_that_are_passed_over_cannot_change():
    spans = [(0, 0x300), (0x400, 0x480), (0x4000, 0xA000), (0xB000, 0xD800)]
    inert = {chr(code) for span in spans for code in range(*span)}
    assert all(to_nfc(each) == each and not unicodedata.combining(each) for each in inert)
    decomposed = (unicodedata.normalize("NFD", chr(code)) for code in range(0x30000))
    assert inert.isdisjoint(each for parts in decomposed for each in parts[1:])
