"""Captions and speakers' labels, as `correct`, a corpus, notes and references all see them."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmadapt_torch
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.notes.reading import read_notes
from lmadapt_torch.transcript.editing import read_editables
from tests.transcript.test_editing import edited

SAID = "we keep all our logs in click house for about a week and then we drop them"
MENDED = SAID.replace("click house", "ClickHouse")


def srt(cues):
    return "".join(
        f"{n + 1}\n00:00:{n:02},000 --> 00:00:{n + 1:02},000\n{cue}\n\n"
        for n, cue in enumerate(cues)
    )


def speech(source, format="srt"):
    (file,) = read_editables([source], format, None)
    return " ".join(file.tracks[0].sentences())


def in_lines(words, width):
    return [" ".join(words[first : first + width]) for first in range(0, len(words), width)]


def rolled_up(words, width, depth):
    lines = in_lines(words, width)
    return ["\n".join(lines[max(0, last - depth) : last + 1]) for last in range(len(lines))]


def highlighted(words, width, depth):
    tags = [("<u>", "</u>"), ('<font color="#0f0">', "</font>")][depth % 2]
    return [
        " ".join(f"{tags[0]}{word}{tags[1]}" if n == lit else word for n, word in enumerate(own))
        for own in map(str.split, in_lines(words, width))
        for lit in range(len(own))
    ]


def growing(words, width, depth):
    return [
        " ".join(own[:end])
        for own in map(str.split, in_lines(words, width))
        for end in range(1, len(own) + 1)
    ]


def scrolling(words, width, depth):
    return [" ".join(words[max(0, end - width - 1) : end]) for end in range(1, len(words) + 1)]


STYLES = st.sampled_from([rolled_up, highlighted, growing, scrolling])


@given(STYLES, st.integers(3, 9), st.integers(1, 2))
def test_repeated_speech_counts_once_and_all_its_copies_change_alike(style, width, depth):
    source = srt(style(SAID.split(), width, depth))
    assert speech(source) == SAID
    after = edited(source, "srt")
    assert speech(after) == MENDED
    assert not re.search(r"click|\bhouse", after)
    assert re.findall(".*-->.*", after) == re.findall(".*-->.*", source)


@pytest.mark.parametrize(
    "cues",
    [
        ["No.", "No.", "No.", "I said no."],
        ["the", "the", "logs", "are", "gone"],
        ["Thank you", "Thank you very much"],
        ["it is what it", "it is and more", "so they say", "say what"],
    ],
)
def test_what_is_said_twice_counts_twice(cues):
    assert speech(srt(cues)) == " ".join(cues)


def test_a_cue_that_two_files_of_a_stream_both_had_counts_once():
    cue = "00:01.000 --> 00:04.000\nin click house\n\n"
    source = f"WEBVTT\n\n{cue}{cue}00:04.000 --> 00:05.000\nnow\n"
    assert speech(source, "vtt") == "in click house now"
    assert edited(source, "vtt") == source.replace("click house", "ClickHouse")


def test_youtube_has_lines_of_one_space_and_times_within_lines():
    source = (
        "WEBVTT\n\n00:00.030 --> 00:02.000 align:start\n \nin<00:00.300><c> click</c>"
        "<00:00.600><c> house</c>\n\n00:02.000 --> 00:02.010\nin click house\n \n\n"
        "00:02.010 --> 00:04.000\nin click house\nnow\n"
    )
    assert speech(source, "vtt") == "in click house now"
    assert edited(source, "vtt").count("ClickHouse") == 3


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_cues_of_one_word_become_one_and_stay_numbered(end):
    after = edited(srt(["in", "click", "house.", "So"]).replace("\n", end), "srt")
    assert after == (
        "1\n00:00:00,000 --> 00:00:01,000\nin\n\n2\n00:00:01,000 --> 00:00:03,000\nClickHouse.\n\n"
        "3\n00:00:03,000 --> 00:00:04,000\nSo\n\n"
    ).replace("\n", end)


@pytest.mark.parametrize(
    ("timing", "times"),
    [
        ("00:00:41 --> 00:00:45", (41, 45)),
        ("00:41 --> 01:45", (41, 105)),
        ("-00:00:01,200 --> 00:00:02,000", (0, 2)),
        ("0:0:5.5 --> 1:0:9.25", (5.5, 3609.25)),
        ("00:00:01:500-->00:00:02:000  X1:40", (1.5, 2)),
    ],
)
def test_times(timing, times):
    (file,) = read_editables([f"1\n{timing}\nyes\n"], "srt", None)
    assert file.tracks[0].times_of(0, 3) == times


@pytest.mark.parametrize(
    ("format", "source", "said"),
    [
        ("srt", srt(["if x <y then go, and if y> 3 stop"]), "if x <y then go, and if y> 3 stop"),
        ("srt", srt(["Q&A; a &amp; b<br>c <unk> d"]), "Q&A; a & b c d"),
        ("srt", srt(["42", "43"]), "42 43"),
        ("srt", srt(["a", "b"]).replace("\n", "\n\n"), "a b"),
        ("vtt", "WEBVTT\n\n00:01.0 --> 00:02.0\n42\n\n00:02.0 --> 00:03.0\nb\n", "42 b"),
        ("vtt", "WEBVTT\n\nNOTE no\n\nNOTE-1\n00:01.0 --> 00:02.0\nyes\n\nNOTE\nno\n", "yes"),
    ],
)
def test_speech_that_looks_like_something_else(format, source, said):
    assert speech(source, format) == said


NAMES = ["Ana Click House", "Bo van der Berg", "Ana Click House"]
TURNS = ["We use click house.", "Why?", "It is quick."]
LABELS = [
    "{}: {}",
    "{} | Click House Inc: {}",
    ">> {} (CFO): {}",
    "**{}:** {}",
    "[00:01:02] {}: {}",
    "({}) {}",
    "[{}]: {}",
    "{}\n{}",
    "{}   0:03\n{}",
    "{} (00:03):\n{}",
    "00:00:03 {}\n{}",
]


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("between", ["\n", "\n\n", None])
def test_labels_are_no_speech_and_never_change(label, between):
    turns = [label.format(*each) for each in zip(NAMES, TURNS, strict=True)]
    source, format = (between.join(turns), "text") if between else (srt(turns), "srt")
    assert speech(source, format) == " ".join(TURNS)
    after = edited(source, format, {r"(?i)click house": "ClickHouse"})
    assert after == source.replace("click house", "ClickHouse")


def test_a_name_in_small_letters_is_a_label_among_labels():
    source = srt(["Ana Ruiz: Hello.", "click house team room: Hi.", "Ana Ruiz: So."])
    assert speech(source) == "Hello. Hi. So."
    assert edited(source, "srt") == source


@pytest.mark.parametrize(
    "cues",
    [
        ["Note: we are late", "so the plan is: run", "meet at 10:30", "and (we hope) win"],
        ["WE KEEP OUR LOGS\nIN ONE PLACE", "AND THEN WE\nDROP THEM"],
        ["Yeah\nthat is so", "we know", "Yeah\nwe do", "all of it", "and more", "of that"],
    ],
)
def test_speech_that_begins_like_a_label_is_kept(cues):
    assert speech(srt(cues)) == " ".join(cues).replace("\n", " ")


def test_one_reader_serves_corpora_notes_and_references(tmp_path):
    cues = highlighted(SAID.split(), 6, 0)
    (path := tmp_path / "a.srt").write_text(srt(cues))
    assert " ".join(read_documents(path).lines.to_pylist()) == SAID
    assert " ".join(read_notes(path, ReadOptions()).lines.to_pylist()) == SAID
    rate = lmadapt_torch.wer(path, [SAID])
    assert (rate.errors, rate.length) == (0, len(SAID.split()))


def test_as_notes_a_transcript_gives_each_speaker_once(tmp_path):
    (path := tmp_path / "a.srt").write_text(srt(map("{}: {}".format, NAMES, TURNS)))
    assert read_notes(path, ReadOptions()).lines.to_pylist() == [*NAMES[:2], *TURNS]


@pytest.mark.parametrize(
    ("first_words", "format"),
    [
        ("Q1 Q2", "text"),
        ("FY23 FY24", "text"),
        ("COVID-19 H5N1", "text"),
        ("2024-01-05 2024-01-06", "text"),
        ("1st 2nd", "text"),
        ("utt1 utt2", "kaldi"),
        ("1272-128104-0000 1272-128104-0001", "kaldi"),
        ("AMI_ES2002a_1 BAC009S0002W0122", "kaldi"),
    ],
)
def test_which_first_words_are_ids(tmp_path, first_words, format):
    (path := tmp_path / "a.txt").write_text("".join(f"{w} is up\n" for w in first_words.split()))
    assert read_editables(path, None, None)[0].format == format


@pytest.mark.parametrize(
    ("encoding", "line"),
    [
        ("cp1252", "El niño comió una piña en España, ¿verdad?"),
        ("cp1252", "We don’t know “why” – it costs €5."),
        ("cp1251", "Привет, это запись сегодняшней встречи."),
        ("gb18030", "大家好，我们现在开始。这是今天的录音。"),
        ("cp932", "今日の議題は新しいプロジェクトについてです。"),
    ],
)
def test_a_file_in_a_desktops_encoding_is_read_and_written_back(tmp_path, caplog, encoding, line):
    (path := tmp_path / "a.srt").write_bytes(srt([line]).encode(encoding))
    assert read_documents(path).lines.to_pylist() == [line]
    assert f"is read as {encoding}" in caplog.text
    (file,) = read_editables(path, None, None)
    assert (file.tracks[0].text, file.edited({}).data) == (line, path.read_bytes())


def test_a_desktops_file_may_differ_from_ascii_only_by_a_space(tmp_path):
    (path := tmp_path / "a.txt").write_bytes(b"It costs 5\xa0euros, and that is all.\n")
    assert read_documents(path).lines[0].as_py().split()[2:4] == ["5", "euros,"]


def test_the_report_shows_a_line_break_as_one(tmp_path):
    pytest.importorskip("wordfreq")
    page = tmp_path / "a.html"
    lmadapt_torch.correct(["It is in click house.\r\nSo\x1b"], adapt_to=["ClickHouse"], report=page)
    assert ".\nSo\\x1b" in page.read_text("utf-8")
