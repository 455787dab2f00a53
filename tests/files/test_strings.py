from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.files.strings import count_lines, split_lines, string_array, without_empty


@given(st.text("aé \t\n"), st.integers(1, 9))
def test_lines_are_the_same_in_pieces_of_any_size(text, size):
    with patch("lmadapt_torch.files.strings._CACHED_BYTES", size):
        assert count_lines(text.encode()) == text.count("\n")
        assert split_lines(text.encode()).to_pylist() == [line.strip() for line in text.split("\n")]


@given(st.lists(st.text("aé", max_size=2)), st.integers(0, 2))
def test_empty_strings_are_dropped_from_a_slice(texts, start):
    kept = without_empty(string_array(texts)[start:])
    assert kept.to_pylist() == list(filter(None, texts[start:]))
