from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.transcript import Segment, TimedWord, subtitle_lines
from lmadapt_torch.transcript.cues import cues_of


def spoken(text, language="en", speed=15, space=" "):
    """At so many characters a second. A | is a pause of five seconds."""
    words = []
    time = 0
    for word in text.split():
        length = 5 if word == "|" else (len(word) + len(space)) / speed
        if word != "|":
            words.append(TimedWord(word, time, time + length, 1))
        time += length
    return [Segment("x", 0, time, space.join(each.word for each in words), tuple(words), language)]


def lines_of(text, **options):
    return [list(cue.lines) for cue in cues_of(spoken(text, **options))]


def test_breaks_are_at_sentences_and_clauses():
    text = (
        "We met Dr. Okafor in the old library. When the lecture had ended at last, the students "
        "walked down to the river and talked about the exams until it was dark."
    )
    assert lines_of(text) == [
        ["We met Dr. Okafor in the old library."],
        ["When the lecture had ended at last,", "the students walked down to the river"],
        ["and talked about the exams", "until it was dark."],
    ]


def test_a_cue_stays_with_its_speech():
    first, second = cues_of(spoken("Welcome to the library. | Now the money."))
    assert (first.lines, second.lines) == (("Welcome to the library.",), ("Now the money.",))
    assert first.end < 2.5 and second.start == pytest.approx(6.6)


def test_very_short_sentences_share_a_cue():
    assert lines_of("Yes. No. Fine. Then let us go on to the next slide.")[0] == ["Yes. No. Fine."]


def test_marks_that_stand_apart_stay_with_their_words():
    text = "Il a dit « bonjour » à tout le monde ce matin ? " * 6
    lines = [line for cue in lines_of(text, language="fr") for line in cue]
    assert not any(line.startswith(("?", "»")) or line.endswith("«") for line in lines)


def test_japanese_is_cut_between_phrases_into_short_lines():
    pytest.importorskip("budoux")
    text = "皆さんこんにちは、今日は新しい仕事の話をします。どうぞよろしくお願いします。"
    characters = " ".join(text).replace(" 、", "、").replace(" 。", "。")
    lines = [line for cue in lines_of(characters, language="ja", speed=6, space="") for line in cue]
    assert lines == [
        "皆さんこんにちは、",
        "今日は新しい仕事の話をします。",
        "どうぞよろしくお願いします。",
    ]


WORDS = ["a", "the", "and", "Yes.", "library", "Okafor,", "interoperability", "Why?", "|", "—"]


@given(st.lists(st.sampled_from(WORDS), max_size=80), st.sampled_from([4, 15, 25, 1000]))
def test_any_text_keeps_the_limits_and_all_its_words(words, speed):
    cues = cues_of(spoken(" ".join(words), speed=speed))
    shown = " ".join(line for cue in cues for line in cue.lines)
    assert shown.split() == [word for word in words if word != "|"]
    for cue in cues:
        assert len(cue.lines) <= 2 and max(map(len, cue.lines)) <= 42
        assert cue.start >= 0 and 0.999 < cue.end - cue.start < 7.001
    assert all(first.end < second.start for first, second in pairwise(cues))


def test_nothing_that_is_said_passes_for_markup():
    segments = spoken(r"Type <b> or {\an8} and a --> b < c & d")
    assert list(subtitle_lines(segments, "srt")) == [
        "1\n00:00:00,000 --> 00:00:03,000\nType ‹b› or (\\an8) and a → b < c & d\n"
    ]
    cue = list(subtitle_lines(segments, "vtt"))[1]
    assert cue.splitlines()[2] == r"Type &lt;b&gt; or {\an8} and a --&gt; b &lt; c &amp; d"
