import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.transcript import TimedToken, TimedWord, bare_words, join_texts, words_of_tokens


def timed(*spellings):
    """A second for each token."""
    encoded = (each.encode() if isinstance(each, str) else each for each in spellings)
    return [TimedToken(each, n, n + 1, math.log(0.5)) for n, each in enumerate(encoded)]


def test_punctuation_adds_nothing_to_a_words_time():
    text, words = words_of_tokens(timed(' "', "Li", "brary", '."', " Yes", " "))
    assert text == '"Library." Yes'
    assert words == [('"Library."', 1, 3, pytest.approx(0.25)), ("Yes", 4, 5, pytest.approx(0.5))]


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        (["今日", "は", "、", "「", "東京", "」", "で", "す", "。"], "今日 は、 「東京」 で す。"),
        (["コ", "ー", "ヒ", "ー", "を", "10", "杯"], "コー ヒー を 10 杯"),
        (["我们", "用", "Py", "Torch", "训练"], "我们 用 PyTorch 训练"),
        (["เ", "ร", "า", "ก", "ิ", "น"], "เรา กิ น"),
        (["안", "녕", " 하", "세요"], "안녕 하세요"),
    ],
)
def test_scripts_without_spaces_are_cut_between_tokens(spellings, expected):
    assert [word.word for word in words_of_tokens(timed(*spellings))[1]] == expected.split()


def test_a_character_may_span_tokens():
    data = "語学".encode()
    words = words_of_tokens(timed(data[:2], data[2:3], data[3:4], data[4:], data[:1]))[1]
    assert [word[:3] for word in words] == [("語", 0, 2), ("学", 2, 4)]


@given(st.text("ab é,.語の、ก\n", max_size=20), st.integers(1, 5))
def test_the_words_are_the_whole_text_however_its_bytes_are_cut(text, size):
    data = text.encode()
    found, words = words_of_tokens(timed(*(data[n : n + size] for n in range(0, len(data), size))))
    assert found == " ".join(text.split())
    assert "".join(word.word for word in words) == "".join(text.split())
    assert [word.start for word in words] == sorted(word.start for word in words)


def test_ctm_words_lose_only_the_punctuation_around_them():
    text = "\"Well, ¿qué? don't... 13%, -5 $0.22. C++, C# 'em 'yes' students' — 東京。 U.S."
    words = bare_words(TimedWord(word, 0, 1, 1) for word in text.split())
    expected = "Well qué don't 13% -5 $0.22 C++ C# 'em yes students' 東京 U.S"
    assert [word.word for word in words] == expected.split()


def test_segments_are_joined_as_their_script_has_it():
    assert join_texts(["One.", "", "Two"]) == "One. Two"
    assert join_texts(["一つ。", "二つ。"]) == "一つ。二つ。"
