"""Edits reach the file, and every other byte stays."""

import codecs
import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch import LmadaptError
from lmadapt_torch.transcript.editing import read_editables
from lmadapt_torch.transcript.formats.json_nodes import parsed
from lmadapt_torch.transcript.words import Edit

pytest.importorskip("rapidfuzz")
CLICK = {r"click\s+house": "ClickHouse"}


def edits_of(track, changes):
    found = [
        Edit(*match.span(), new)
        for old, new in changes.items()
        for match in re.finditer(old, track.spoken.replace("\n", "|"))
    ]
    return sorted(filter(track.can_take, found))


def edited(source, format, changes=CLICK):
    (file,) = read_editables([source], format, None)
    return file.edited({track.id: edits_of(track, changes) for track in file.tracks}).text


def read(tmp_path, name, data, encoding=None):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    (file,) = read_editables(tmp_path / name, None, encoding)
    return file


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("We  use click house,\tdaily.\r\n", "We  use ClickHouse,\tdaily.\r\n"),
        ("We use click\r\nhouse every day", "We use ClickHouse\r\nevery day"),
        ("We use click\nhouse, daily", "We use\nClickHouse, daily"),
        ('He said "click\nhouse is quick', 'He said "ClickHouse\nis quick'),
        ("click\nhouse is quick", "ClickHouse\nis quick"),
        ("click\nhouse", "click\nhouse"),
        ("We use click\n\nhouse rules", "We use click\n\nhouse rules"),
        ("click house: we use click house", "click house: we use ClickHouse"),
        ("[0:12] click house: [click house] <click house>", None),
        ("click house  0:03\nuse click house", "click house  0:03\nuse ClickHouse"),
        ("so what we use is click house: it is quick", "so what we use is ClickHouse: it is quick"),
    ],
)
def test_plain_text(before, after):
    assert edited(before, "text") == (after or before)


def test_links_and_addresses_are_not_spoken():
    text = "see https://anna.org/anna or anna@example.org, anna"
    assert edited(text, "text", {"anna": "Ana"}) == text.removesuffix("anna") + "Ana"


SRT = (
    "\ufeff1\r\n00:00:01,000 --> 00:00:02,500  X1:5\r\n{\\an8}<i>We use click</i>\r\n\r\n"
    "2\r\n00:00:02,500 --> 00:00:04,000\r\n<i>house</i> at a t and t. \r\n"
    "- click\r\n- house\r\n\r\n"
    "3\r\n00:00:09,000 --> 00:00:10,000\r\nA click\r\n\r\n"
    "4\r\n00:00:19,000 --> 00:00:20,000\r\nhouse later"
)


def test_subrip():
    changes = CLICK | {"a t and t": "AT&T"}
    expected = SRT.replace("use click<", "use ClickHouse<").replace("house</i> ", "</i>")
    assert edited(SRT, "srt", changes) == expected.replace("a t and t", "AT&T")
    (track,) = read_editables([SRT], "srt", None)[0].tracks
    assert track.times_of(*edits_of(track, CLICK)[0][:2]) == (1, 4)


def test_webvtt_keeps_its_header_notes_labels_and_voices():
    source = (
        "WEBVTT click house\n\nNOTE click house\nclick house\n\nclick house\n"
        "01:02.000 --> 01:03.000 align:start\n"
        "<v click house>R &amp; D at click&nbsp;house, click\n\n"
        "01:03.000 --> 01:04.000\n<v Ana>house of r and d</v>\n"
    )
    expected = source.replace("click&nbsp;house", "ClickHouse").replace("r and d", "R&amp;D")
    assert edited(source, "vtt", CLICK | {"r and d": "R&D"}) == expected


def test_rolling_captions_change_in_each_repeat():
    source = (
        "WEBVTT\n\n00:01.000 --> 00:02.000\nuse<00:01.200><c> click</c><00:01.500><c> house</c>\n\n"
        "00:02.000 --> 00:03.000\nuse click house\nnow<00:02.500><c> too</c>\n"
    )
    expected = source.replace("click house", "ClickHouse").replace("> click<", "> ClickHouse<")
    assert edited(source, "vtt") == expected.replace("<c> house</c>", "<c></c>")


def test_ctm_words_share_their_times():
    source = (
        ";; click house\nr A 1.00 0.30 click 0.90\nr B 1.10 0.20 yes\nr A 1.30 0.50 house 0.40\n"
        "r\tA\t2.000\t0.900\tindusvillage\t0.5\nr A 3.0 0.2 anna\nr A 4 1 click\nr A 5 1 house"
    )
    changes = CLICK | {"indusvillage": "indus village", "anna": "ana"}
    assert edited(source, "ctm", changes) == (
        ";; click house\nr A 1.00 0.80 ClickHouse 0.90\nr B 1.10 0.20 yes\n"
        "r\tA\t2.000\t0.375\tindus\t0.5\nr\tA\t2.375\t0.525\tvillage\t0.5\n"
        "r A 3.0 0.2 ana\nr A 4 2.00 ClickHouse"
    )
    first, second = read_editables([source], "ctm", None)[0].tracks
    assert (first.id, second.id, second.confidences) == ("r_A", "r_B", None)
    assert first.confidences[[0, 6, 12]].tolist() == pytest.approx([0.9, 0.4, 0.5])


@pytest.mark.parametrize(
    ("format", "source"),
    [
        ("kaldi", "click house rules\r\nu2\tuse click house  \r\nu3\r\n"),
        ("trn", ";; click house\na click (click)\nhouse, use click house (u2)\n"),
        ("lines", "a click\nhouse\n\nuse click house"),
    ],
)
def test_an_utterance_on_each_line(format, source):
    assert edited(source, format) == source.replace("use click house", "use ClickHouse")


def whisper_record(*segments):
    """From (word, start, end)."""
    listed = [
        {
            "text": "".join(word for word, *_ in words),
            "tokens": [1, 2],
            "words": [{"word": w, "start": a, "end": b, "probability": 0.25} for w, a, b in words],
        }
        for words in segments
    ]
    return {"text": "".join(each["text"] for each in listed), "segments": listed, "language": "en"}


@pytest.mark.parametrize("style", [{}, {"indent": 2, "ensure_ascii": False}])
def test_whispers_text_segments_and_words_change_together(style):
    before = whisper_record(
        [(' "Zoe', 0, 1), (" click", 1, 2), (" house,", 2, 3.5), (" é😀", 4, 5), (" click", 5, 6)],
        [(" house", 6, 7), (" indusvillage", 7, 8)],
    )
    after = whisper_record(
        [(' "Zoë', 0, 1), (" ClickHouse,", 1, 3.5), (" é😀", 4, 5), (" ClickHouse", 5, 6)],
        [(" Indus Village", 7, 8)],
    )
    source = json.dumps(before, **style)
    changes = CLICK | {"Zoe": "Zoë", "indusvillage": "Indus Village"}
    assert edited(source, "whisper", changes) == json.dumps(after, **style)
    (track,) = read_editables([source], "whisper", None)[0].tracks
    edit = edits_of(track, CLICK)[0]
    assert track.times_of(edit.start, edit.end) == (1, 3.5)
    assert track.confidences[edit.start] == 0.25


def test_other_shapes_of_whispers_json():
    def chunks(*words):
        listed = [{"text": word, "timestamp": times} for word, *times in words]
        return json.dumps({"text": "".join(word for word, *_ in words), "chunks": listed})

    by_word = chunks((" use", 0, 1), (" click", 1, 2), (" house.", 2, None))
    assert edited(by_word, "whisper") == chunks((" use", 0, 1), (" ClickHouse.", 1, None))
    assert edited('{"text":"click house"}', "whisper") == '{"text":"ClickHouse"}'

    def api(text, *words):
        return json.dumps({"words": [{"word": w} for w in words], "segments": [{"text": text}]})

    unpunctuated = api("Well, click house.", "um", "Well", "click", "house")
    assert edited(unpunctuated, "whisper") == api("Well, ClickHouse.", "um", "Well", "ClickHouse")

    tokens = [{"text": "[_BEG_]", "p": 1}, {"text": " click", "p": 0.5}, {"text": " house", "p": 1}]
    segment = {"offsets": {"from": 500, "to": 900}, "text": " click house", "tokens": tokens}
    (track,) = read_editables([json.dumps({"transcription": [segment]})], "whisper", None)[0].tracks
    assert track.times_of(0, 5) == (0.5, 0.9)
    assert np.nanmin(track.confidences) == 0.5


def test_chinese_changes_character_for_character():
    source = "1\n00:01,000 --> 00:02,000\n记者张\n\n2\n00:02,000 --> 00:03,000\n晓明报道\n"
    expected = source.replace("张", "章").replace("晓", "小")
    assert edited(source, "srt", {"张晓明": "章小明"}) == expected


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.floats(allow_nan=False) | st.text('a"\\é{],: \n'),
    lambda inner: st.lists(inner) | st.dictionaries(st.text('a"'), inner),
    max_leaves=10,
)


@given(JSON_VALUES, st.sampled_from([None, 1]))
def test_each_json_node_spans_its_value(value, indent):
    def check(node, own):
        assert json.loads(node.written) == own
        parts = [part for pair in own.items() for part in pair] if isinstance(own, dict) else own
        for pair in zip(node.children, parts if isinstance(parts, list) else [], strict=True):
            check(*pair)

    check(parsed(json.dumps(value, indent=indent)), value)


@pytest.mark.parametrize(
    ("mark", "codec", "given"),
    [
        (b"", "utf-8", None),
        (codecs.BOM_UTF8, "utf-8", None),
        (codecs.BOM_UTF16_LE, "utf-16-le", None),
        (codecs.BOM_UTF16_BE, "utf-16-be", None),
        (codecs.BOM_UTF32_LE, "utf-32-le", None),
        (b"", "utf-16-le", None),
        (b"", "cp1252", "cp1252"),
        (b"", "utf-8", "cp1252"),
    ],
)
def test_the_encoding_stays(tmp_path, mark, codec, given):
    text = "café click house\r\r\nmore\rlast"
    file = read(tmp_path, "a.txt", mark + text.encode(codec), given)
    data = file.edited({"a": edits_of(file.tracks[0], CLICK)}).data
    assert data == mark + text.replace("click house", "ClickHouse").encode(codec)


@pytest.mark.parametrize(
    ("name", "data", "format"),
    [
        ("a.txt", SRT, "srt"),
        ("a", "WEBVTT\n", "vtt"),
        ("a.txt", "r 1 0.5 0.2 word\n", "ctm"),
        ("a.txt", '{"text": "a"}', "whisper"),
        ("a.txt", "call-1 a b\ncall-2 c\n", "kaldi"),
        ("a.txt.gz", gzip.compress(b"4320211 a b\n4341191 c\n", mtime=0), "kaldi"),
        ("a.txt", "1. First\n2. Second\n", "text"),
        ("a.txt", "2019 was good\n2020 was not\n", "text"),
        ("a.txt", "[00:01.000 --> 00:02.000] a\n[00:02.000 --> 00:03.000] b\n", "text"),
        ("a.json", "", "whisper"),
    ],
)
def test_formats_are_told_apart(tmp_path, name, data, format):
    assert read(tmp_path, name, data).format == format


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.srt", "just words\n", "no subtitles"),
        ("a.srt", SRT.replace("04,000", "x"), "line 6: expected 'START --> END'"),
        ("a.srt", SRT.replace("09,000 -->", "09,000 ->"), "line 12: expected"),
        ("a.ctm", "r 1 0.5 0.2 a\nr 1 word\n", "line 2: expected 'RECORDING"),
        ("a.json", '{"segments": [{"text": "a"', "not one whole JSON value"),
        ("a.json", '{"segments": [{"start": 1}]}', "expected Whisper's JSON"),
        ("a.json", '{"results": 3}', "expected Whisper's JSON"),
        ("a.jsonl", '{"text": "a"}\n', "in the format 'jsonl'"),
        ("a.docx", "PK", "cannot be read as a Word file"),
        ("a.mp4", "x", "use `lmadapt transcribe`"),
        ("a.txt", "à".encode() + b"\ncaf\xe9", "line 2: this is not UTF-8"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, data, message):
    with pytest.raises(LmadaptError, match=re.escape(message)):
        read(tmp_path, name, data)


def test_ids_tell_all_files_apart(tmp_path):
    def ids(*names):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).touch()
        return [file.tracks[0].id for file in read_editables(folder, None, None)]

    assert ids("a.srt", "x/b.txt", "a.mp3") == ["a", "b"]
    assert ids("x/a.srt", "y/a.srt") == ["x/a", "y/a"]
    assert ids("a.srt", "a.txt") == ["a.srt", "a.txt"]
    with pytest.raises(LmadaptError, match="a list of paths, a list of strings"):
        read_editables([Path("a"), "b"], None, None)
