"""The index follows its files, whatever happens to either."""

import gzip
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from lmadapt_torch import LmadaptError
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.files.paths import cache_folder
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.archive import indexing
from lmadapt_torch.notes.archive.index import ArchiveIndex
from tests.support.texts import write_pdf


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Thirty files, which fill several segments."""
    monkeypatch.setattr(indexing, "SEGMENT_BYTES", 2000)
    for number in range(30):
        path = tmp_path / "archive" / f"week{number % 3}" / f"{number}.txt"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"The minutes of meeting{number}.\nNothing else.")
    return tmp_path / "archive"


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that are read."""
    names = []

    real_blocks = indexing.file_blocks

    def file_blocks(path, name, options):
        names.append(name)
        return real_blocks(path, name, options)

    monkeypatch.setattr(indexing, "file_blocks", file_blocks)
    return names


def index_of(source, **options):
    return ArchiveIndex(source, ReadOptions(**options), torch.device("cpu"))


def held(source, **options):
    index = index_of(source, **options)
    documents = index.documents(np.arange(len(index)))
    lines = documents.lines.to_pylist()
    texts = [
        " ".join(lines[a:b]) for a, b in zip(documents.offsets, documents.offsets[1:], strict=False)
    ]
    return sorted(zip(documents.field("id").to_pylist(), texts, strict=True))


def on_disk(folder):
    return sorted(
        (path.relative_to(folder).as_posix(), path.read_text().replace("\n", " "))
        for path in folder.rglob("*.txt")
    )


def segments():
    return sorted(cache_folder().rglob("*.arrow"))


def test_only_what_has_changed_is_read_again(folder, reads):
    assert held(folder) == on_disk(folder)
    assert len(reads) == 30 and len(segments()) > 2
    reads.clear()
    assert held(folder) == on_disk(folder) and not reads

    changed = folder / "week1/1.txt"
    status = changed.stat()
    changed.write_text(changed.read_text().replace("minutes", "secrets"))
    os.utime(changed, ns=(status.st_atime_ns, status.st_mtime_ns))  # the same size and date
    (folder / "week2/2.txt").unlink()
    (folder / "week0/3.txt").rename(folder / "moved.txt")
    assert held(folder) == on_disk(folder)
    assert sorted(reads) == ["moved.txt", "week1/1.txt"]
    assert not any(b"meeting2." in path.read_bytes() for path in segments())


def test_many_small_updates_make_few_files(folder, monkeypatch):
    monkeypatch.setattr(indexing, "SEGMENT_BYTES", 1 << 20)
    for number in range(5):
        (folder / f"new{number}.txt").write_text("More minutes.")
        assert held(folder) == on_disk(folder)
    assert len(segments()) == 1


@pytest.mark.parametrize("n_written", [0, 1, 2])
def test_a_killed_run_loses_only_its_last_segment(folder, reads, monkeypatch, n_written):
    write = indexing.write_segment

    def until_killed(path, *arguments):
        if len(segments()) == n_written:
            path.with_name(".left.partial").write_bytes(b"half")
            raise KeyboardInterrupt
        write(path, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(indexing, "write_segment", until_killed)
        index_of(folder)
    reads.clear()
    assert held(folder) == on_disk(folder)
    assert (len(reads) < 30) == (n_written > 0)
    assert not list(cache_folder().rglob("*.partial"))


@pytest.mark.parametrize("harm", ["delete", "cut", "empty", "zeros", "all"])
def test_the_index_can_be_damaged_or_thrown_away(folder, tmp_path, harm):
    records = [{"id": f"r{number}", "text": f"record{number} " * 20} for number in range(50)]
    corpus = tmp_path / "corpus.jsonl"
    corpus.write_text("".join(f"{json.dumps(each)}\n" for each in records))
    for source in (folder, corpus):
        shutil.rmtree(cache_folder(), ignore_errors=True)
        expected = held(source)
        victim = segments()[1]
        if harm == "all":
            shutil.rmtree(cache_folder())
        elif harm == "delete":
            victim.unlink()
        elif harm == "zeros":  # within the text, which leaves the layout whole
            data = victim.read_bytes()
            word = re.search(rb"[a-z\d]+ [a-z\d]+ ", data[len(data) // 4 :])[0]
            victim.write_bytes(data.replace(word, bytes(len(word))))
        else:
            victim.write_bytes(victim.read_bytes()[: 500 * (harm == "cut")])
        assert held(source) == expected
    assert len(expected) == 50


def test_any_format_of_notes_and_any_corpus(tmp_path, caplog):
    pytest.importorskip("pypdf")
    folder = tmp_path / "mixed"
    folder.mkdir()
    write_pdf(folder / "slides.pdf", ["Grafana dashboards"])
    (folder / "page.html").write_text("<html><body><p>Kubernetes <b>pods</b></p></body></html>")
    (folder / "terms.csv").write_text("Term\nOkonkwo\n")
    (folder / "calls.jsonl.gz").write_bytes(gzip.compress(b'{"id": "q1", "text": "Revenue"}\n'))
    (folder / "empty.txt").touch()
    (folder / "talk.mp3").write_bytes(b"ID3")
    (folder / "photo.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0")
    for _ in range(2):
        caplog.clear()
        assert {name: text.strip() for name, text in held(folder) if text} == {
            "page.html": "Kubernetes pods",
            "q1": "Revenue",
            "slides.pdf": "Grafana dashboards",
            "terms.csv": "Okonkwo",
        }
        assert "1 file(s)" in caplog.text and "photo.png" in caplog.text
    assert held(["one text", "another"]) == [("0", "one text"), ("1", "another")]


def test_other_options_of_reading_have_another_index(tmp_path):
    (tmp_path / "a.txt").write_text("one\ntwo\n")
    assert len(held(tmp_path / "a.txt")) == 1
    assert held(tmp_path / "a.txt", document_per="line") == [("a.txt#0", "one"), ("a.txt#1", "two")]


def test_a_long_document_is_cut_and_loses_no_word(tmp_path, monkeypatch):
    monkeypatch.setattr(indexing, "_PASSAGE_BYTES", 5000)
    words = [f"word{number}" for number in range(3000)]
    (tmp_path / "book.txt").write_text(" ".join(words))
    passages = [text for _, text in held(tmp_path / "book.txt")]
    assert len(passages) > 4 and sorted(" ".join(passages).split()) == sorted(words)


def test_document_frequencies_are_of_all_archives(folder, tmp_path):
    (tmp_path / "more.txt").write_text("Meeting1, and meeting1 again: 2024.")
    index = index_of([folder, tmp_path / "more.txt", folder])
    words = string_array(["<unk>", "<s>", "</s>", "meeting1", "again", "minutes", "2024", "and"])
    idf = index.idf(words, 0.4, string_array(["and"]))
    assert idf[3:].tolist() == pytest.approx([np.log(32 / 2), np.log(32), 0, 0, 0])


def test_a_cache_that_cannot_be_written(folder, tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert held(folder) == on_disk(folder)
    assert "indexed each time" in caplog.text


def test_an_archive_without_words(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "numbers.txt").write_text("1 2 3")
    (tmp_path / "broken.jsonl").write_text('{"text": "a"}\n{"text": \n')
    for name, message in {
        "absent": "no such file or folder",
        "empty": "holds no words",
        "numbers.txt": "holds no words",
        "broken.jsonl": "line 2",
    }.items():
        with pytest.raises(LmadaptError, match=message):
            index_of(Path(tmp_path / name))
