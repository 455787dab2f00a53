"""The makers' formats, in small files with made-up text."""

import json
import lzma
import random

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from benchmarks.correction.calls import Calls
from benchmarks.harness import texts
from benchmarks.prepare import earnings21, librispeech
from benchmarks.prepare.__main__ import main
from benchmarks.prepare.english import sentences
from benchmarks.search.speech import Speech
from tests.support.recognisers import RATE, tones
from tests.support.texts import write_pdf

WIKITEXT = """\

 = Otter Lake =

 Otter Lake 's shore is 1 @,@ 200 m long . <unk> built a look @-@ out of 2 @.@ 5 m .

 = = Teams = =

 Note : GP
 = Games ; W =
 Wins

 = <unk> ( song ) =

 It didn 't chart in the U.S. Top 40 .
"""


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def prepared(name, folder, *flags):
    main([name, str(folder / "source"), str(folder / "data"), *map(str, flags)])
    return folder / "data"


def records(path):
    with lzma.open(path) as file:
        return list(map(json.loads, file))


def story(number, title, body, topics=""):
    body = f"<DATELINE> OSLO, May 2 - </DATELINE><BODY>{body}\n Reuter\n&#3;</BODY>" * bool(body)
    return (
        f'<REUTERS TOPICS="YES" LEWISSPLIT="TRAIN" OLDID="7" NEWID="{number}">\n'
        f"<TOPICS>{topics}</TOPICS>\n<PLACES><D>norway</D></PLACES>\n"
        f"<TEXT>&#2;\n<TITLE>{title}</TITLE>\n{body}</TEXT>\n</REUTERS>\n"
    )


def test_sentences():
    text = 'Mr. Roe’s 3.5 pct stake fell. "Why?" He left the U.S. Navy in 1987. 12,000 stayed!'
    assert sentences(text) == [
        "mr roe's 3.5 pct stake fell",
        "why",
        "he left the u.s. navy in 1987",
        "12,000 stayed",
    ]


def test_the_penn_treebank(tmp_path, capsys):
    for name in ("train", "valid", "test"):
        write(tmp_path / f"source/simple-examples/data/ptb.{name}.txt", f" a <unk> {name} \n")
        write(tmp_path / f"source/simple-examples/data/ptb.char.{name}.txt", "a _ b")
    dev = prepared("ptb", tmp_path) / "ptb/dev.txt.xz"
    assert lzma.decompress(dev.read_bytes()) == b" a <rare> valid \n"
    assert "3 words. Mikolov's has 70,390" in capsys.readouterr().out


@pytest.mark.parametrize("as_parquet", [False, True])
def test_wikitext(tmp_path, as_parquet):
    (tmp_path / "source").mkdir()
    for name, other in {"train": "train", "valid": "validation", "test": "test"}.items():
        if as_parquet:
            table = pa.table({"text": [line and f"{line} \n" for line in WIKITEXT.split("\n")]})
            pyarrow.parquet.write_table(table, tmp_path / f"source/{other}-00000-of-00001.parquet")
        else:
            write(tmp_path / f"source/wiki.{name}.tokens", WIKITEXT.replace("\n", " \n"))
    first, second = records(prepared("wikitext2", tmp_path) / "wikitext2/dev.jsonl.xz")
    assert first["text"].splitlines() == [
        "otter lake",
        "otter lake's shore is 1,200 m long",
        "<rare> built a look out of 2.5 m",
        *("teams", "note gp", "games w", "wins"),
    ]
    assert second == {"id": "valid/1", "text": "<rare> song\nit didn't chart in the u.s. top 40"}


def test_reuters(tmp_path):
    body = "Fj\xfcrd Oil &lt;FO> rose\n4.5 pct. It paid\n    Shr 3 cts"
    stories = [
        story(1, "FJORD UP", body, "<D>crude</D><D>earn</D>"),
        story(2, "FJORD UP", body),
        story(3, "A BRIEF", ""),
        story(19_600, "LATER", "Cod fell."),
        story(20_591, "LAST", "Cod rose."),
    ]
    content = '<!DOCTYPE lewis SYSTEM "lewis.dtd">\n' + "".join(stories)
    write(tmp_path / "source/reut2-000.sgm", content.encode("latin-1"))
    folder = prepared("reuters", tmp_path) / "reuters"
    text = "fjord up\nfjürd oil fo rose 4.5 pct\nit paid\nshr 3 cts"
    assert records(folder / "train.jsonl.xz") == [
        {"id": "reuters-00001", "text": text, "topic": "crude"}
    ]
    assert texts(folder / "dev.jsonl.xz") == ["later\ncod fell"]
    assert texts(folder / "test.jsonl.xz") == ["last\ncod rose"]
    write(tmp_path / "source/reut2-001.sgm", content[:-30])
    with pytest.raises(SystemExit, match=r"reut2-001\.sgm is cut short"):
        prepared("reuters", tmp_path)


def test_earnings21(tmp_path, monkeypatch):
    monkeypatch.setattr(earnings21, "SPLITS", {"dev": "11", "test": "22"})
    rev, conec = (tmp_path / "source" / name / "earnings21" for name in ("rev", "ConEC"))
    nlp = "token|speaker|ts|endTs|punctuation|case|tags\r\nHello|1|||,|UC|[]\r\n{}|1|||.|UC|[]\r\n"
    for call in ("11", "22"):
        for name in ("amazon", "google", "microsoft", "rev/espnet/nlp"):
            write(rev / "output" / name / f"{call}.nlp", nlp.format("Zoo"))
        write(rev / f"transcripts/nlp_references/{call}.nlp", nlp.format("<unk>"))
        write(conec / f"transcripts/nlp_references/{call}.nlp", nlp.format("Zoe"))
        write(conec / f"contexts/participant_names/{call}.names.txt", "Zoe Lund - CEO\n")
        (conec / "contexts/pdfs").mkdir(exist_ok=True)
        write_pdf(conec / f"contexts/pdfs/{call}_1.pdf", ["Results of Lundco."])
    calls = Calls(prepared("earnings21", tmp_path), "test")
    assert calls.references == {"22": "Hello, Zoe."}
    assert calls.texts("rev-espnet") == {"22": "Hello, Zoo."}
    assert {path.name for path in calls.notes_folder("22").iterdir()} == {"22_1.pdf", "names.txt"}
    write(rev / "output/google/22.nlp", nlp.format("Zoo") + "cut|1")
    with pytest.raises(SystemExit, match=r"22\.nlp, line 4, has too few columns"):
        prepared("earnings21", tmp_path)


def test_librispeech(tmp_path, monkeypatch, recognisers, capsys):
    soundfile = pytest.importorskip("soundfile")
    monkeypatch.setattr(librispeech, "CHAPTERS", {"dev": "7-70", "test": "8-80"})
    root, draw = tmp_path / "source/LibriSpeech", random.Random(0)
    book = [" ".join("".join(draw.choices("abcdef", k=4)) for _ in range(10)) for _ in range(60)]
    for name, lines in {"ascii/1/1.txt": book[:40], "utf-8/2/2-0.txt": book[20:]}.items():
        prose = " ".join(f"{line.capitalize()}." for line in lines)
        write(root / "books" / name, f"Terms\n*** START OF IT ***\n{prose}\n*** END OF IT\nTerms")
    rows = ["70 | 7 | 1.0 | dev-other | 5 | 1 | A | B", "80 | 8 | 1.0 | test-other | 5 | 9 | C | D"]
    write(root / "CHAPTERS.TXT", "\n".join([";ID |READER|MINUTES| SUBSET | PROJ.|BOOK ID|", *rows]))
    for folder, chapter, line in [("dev-other/7/70", "7-70", 25), ("test-other/8/80", "8-80", 50)]:
        write(root / folder / f"{chapter}.trans.txt", f"{chapter}-0000 {book[line].upper()}\n")
        soundfile.write(root / folder / f"{chapter}-0000.flac", tones("the cat"), RATE)
    data = prepared("librispeech", tmp_path, "--recogniser", recognisers / "ctc")
    speech, upper = Speech(data), [line.upper() for line in book]
    assert speech.references == {"7-70-0000": upper[25], "8-80-0000": upper[50]}
    assert speech.by_id("notes") == {"7-70": "\n".join(upper[:23] + upper[28:40])}
    assert "8-80 was not found in its book" in capsys.readouterr().out
    corpus = "\n".join(texts(data / "books/train.jsonl.xz")).splitlines()
    assert corpus == [line for line in upper[20:] if line not in speech.references.values()]
    scores = speech.scores("test")["8-80-0000"]
    assert np.exp(scores.astype(float)).sum(1) == pytest.approx(1, abs=0.01)
    assert set("THECAT") <= {speech.labels[label].upper() for label in scores.argmax(1)}
    assert soundfile.info(speech.folder / "audio/test/8-80-0000.opus").samplerate == RATE


def test_one_long_file_of_prose_is_cut_and_split(tmp_path):
    write(
        tmp_path / "source/a.txt", "".join(f"Point {n} was met. We agreed!\n" for n in range(999))
    )
    data = prepared("own", tmp_path)
    splits = [texts(data / f"{name}.jsonl.xz") for name in ("train", "dev", "test")]
    assert [len(documents) for documents in splits] == [90, 5, 5]
    lines = [line for documents in splits for text in documents for line in text.splitlines()]
    assert sorted(lines) == sorted([f"point {n} was met" for n in range(999)] + ["we agreed"] * 999)


@pytest.mark.parametrize("name", ["ptb", "wikitext2", "reuters", "librispeech", "earnings21"])
def test_an_archive_that_is_not_unpacked_is_named(tmp_path, name):
    write(tmp_path / "source/set.tar.gz", "")
    with pytest.raises(SystemExit, match="Is it unpacked"):
        prepared(name, tmp_path)
    assert not (tmp_path / "data").exists()
