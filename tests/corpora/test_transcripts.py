"""Transcripts as corpora, and formats that must never pass for prose."""

import gzip
import json
from itertools import pairwise

import pytest

from lmadapt_torch import LmadaptError
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.corpora.sources import read_documents

SPOKEN = ["gulls circle the pier", "boats leave at dawn"]
SEGMENTS = [{"id": n, "start": n, "text": f" {text}"} for n, text in enumerate(SPOKEN)]
FILES = {
    "a.srt": "7\n00:00:01,000 --> 00:00:02,000\n{\\an8}<i>gulls circle</i>\nthe pier\n\n"
    "8\n00:00:03,000 --> 00:00:04,000\n- [wind] boats leave at dawn\n",
    "a.vtt": "WEBVTT\nKind: captions\n\nNOTE not\nspoken\n\n"
    "first\n00:01.000 --> 00:02.000 align:start\n<v Ann>gulls&nbsp;circle the pier\n\n"
    "NOTE nor this\n\n00:03.000 --> 00:04.000\nboats leave at dawn\n",
    "rolling.vtt": "WEBVTT\n\n"
    "00:01.000 --> 00:02.000\ngulls<00:00:01.200><c> circle the pier</c>\n\n"
    "00:02.000 --> 00:03.000\ngulls circle the pier\nboats<00:00:02.500><c> leave at dawn</c>\n",
    "a.trn": ";; made up\n{ gulls / girls } circle the (pier) (ann_1)\n"
    "boats { @ / do } leave at dawn (ann_2 -512)\n",
    "a.stm": ";; made up\nr A ann 3.0 5.0 boats leave at dawn\n"
    "r A ann 0.5 2.0 <o,f0,female> gulls circle the pier\n"
    "r A gap 2.0 3.0 IGNORE_TIME_SEGMENT_IN_SCORING\n",
    "a.ctm": "".join(
        f"r 1 {3 * n + 0.3 * m:.2f} 0.25 {word} 0.9\n"
        for n, text in enumerate(SPOKEN)
        for m, word in enumerate(text.split())
    ),
    "a.json": json.dumps({"text": " ".join(SPOKEN), "segments": SEGMENTS}),
    "indented.json": json.dumps({"transcription": SEGMENTS}, indent=2),
    "5-6.trans.txt": "".join(f"5-6-000{n} {text}\n" for n, text in enumerate(SPOKEN)),
}


def documents_of(source, **options):
    found = read_documents(source, ReadOptions(**options))
    lines = found.lines.to_pylist()
    return [list(filter(None, lines[a:b])) for a, b in pairwise(found.offsets)]


@pytest.mark.parametrize("name", FILES)
def test_only_the_spoken_words_are_read(name, tmp_path):
    (tmp_path / "talks").mkdir()
    (tmp_path / "talks" / "a.flac").write_bytes(b"fLaC\0")
    (tmp_path / "talks" / f"{name}.gz").write_bytes(
        gzip.compress(FILES[name].replace("\n", "\r\n").encode())
    )
    assert (
        documents_of(tmp_path / "talks" / f"{name}.gz")
        == documents_of(tmp_path / "talks")
        == [SPOKEN]
    )


@pytest.mark.parametrize("name", list(FILES)[:-1])
def test_a_transcript_is_told_by_its_contents(name, tmp_path):
    (path := tmp_path / "saved.txt").write_text(FILES[name])
    assert documents_of(path) == documents_of(tmp_path) == [SPOKEN]
    assert documents_of(path, corpus_format="text") != [SPOKEN]


def test_a_sentence_runs_on_over_cues(tmp_path):
    cues = ["Gulls circle", "the pier.", "Boats leave."]
    (tmp_path / "a.srt").write_text(
        "".join(f"{n}\n0:0{n}.0 --> 0:0{n}.9\n{cue}\n" for n, cue in enumerate(cues))
    )
    assert documents_of(tmp_path / "a.srt") == [["Gulls circle the pier.", "Boats leave."]]


@pytest.mark.parametrize(
    "text",
    [
        "the war (1914)\nthe peace (1919)\n",
        "up 2 3.5 4.5 points\nand so on\n",
        "a\t1\nthen prose\n",
        "\\data\\ is a word\n",
    ],
)
def test_prose_that_looks_a_little_like_a_format_stays_prose(text, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    assert documents_of(tmp_path / "a.txt") == [text.splitlines()]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("made by hand\n\n\\data\\\nngram 1=1\n", "ARPA"),
        ("a\t3\na b\t2\nb\t2\n", "counts"),
        ("VERSION=1.0\nN=1 L=0\nI=0\n", "lattice"),
        ("<!DOCTYPE html><p>a b", "HTML"),
        ('File type = "ooTextFile"\n', "TextGrid"),
        ("[Script Info]\nTitle: a\n", "subtitles"),
        ("0 ||| a b ||| lm=1 ||| -2.5\n", "N-best"),
        ("{\\rtf1 a b}", "RTF"),
    ],
)
def test_other_known_formats_are_refused_by_name(text, named, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    for source in (tmp_path / "a.txt", tmp_path):
        with pytest.raises(LmadaptError, match=f"a.txt is .*{named}"):
            read_documents(source)


@pytest.mark.parametrize("separator", "|\t")
def test_quotes_that_are_only_text_merge_no_rows(separator, tmp_path):
    for rows in (['"ahoy there', "said he", 'and left"'], ['"No," she said', "so"]):
        (tmp_path / "a.csv").write_text(
            "".join(f"k{n}{separator}{row}\n" for n, row in enumerate(rows))
        )
        assert documents_of(tmp_path / "a.csv", text_field="2") == [[row] for row in rows]
    (tmp_path / "a.csv").write_text(f'k{separator}"two\nlines"\nl{separator}one\n')
    assert documents_of(tmp_path / "a.csv", text_field="2") == [["two", "lines"], ["one"]]


def test_a_document_can_be_a_file_or_a_line(tmp_path):
    (path := tmp_path / "a.txt").write_text("a b\nc\n\nd\n")
    assert documents_of([path, path], document_per="file") == [["a b", "c", "d"]] * 2
    assert documents_of(path, document_per="line") == [["a b"], ["c"], [], ["d"]]
