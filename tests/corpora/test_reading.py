import bz2
import gzip
import json
import lzma
from itertools import pairwise

import pytest

from lmadapt_torch import LmadaptError
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.text import Tokenizer, Vocabulary, encode

TEXTS = ["a b\ncafé d", "e f"]
EXPECTED = ["a b </s> café d </s>", "e f </s>"]
PLAIN = "a b\ncafé d\n\ne f\n"
JSONL = "".join(json.dumps({"text": text, "topic": [1]}) + "\n" for text in TEXTS)


def read(source):
    corpus, vocabulary = encode(
        read_documents(source), Tokenizer("whitespace"), Vocabulary.special_tokens()
    )
    words = vocabulary.spell(corpus.words)
    return [" ".join(words[start:end]) for start, end in pairwise(corpus.offsets.tolist())]


@pytest.mark.parametrize(("name", "content"), [("c.txt", PLAIN), ("c.jsonl", JSONL), ("c", JSONL)])
@pytest.mark.parametrize(
    ("suffix", "pack"),
    [("", bytes), (".gz", gzip.compress), (".BZ2", bz2.compress), (".xz", lzma.compress)],
)
def test_layouts_and_compression(tmp_path, name, content, suffix, pack):
    path = tmp_path / (name + suffix)
    path.write_bytes(pack(content.encode()))
    assert read(path) == EXPECTED


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        PLAIN.strip().encode(),
        "\n \n a \t b \ncafé  d\n \n\n\ne f\n\n\n".encode(),
        "<s> a b </s>\ncafé d </s>\n\n<s> e f\n".encode(),
    ],
)
def test_untidy_files_read_like_clean_ones(tmp_path, data):
    (tmp_path / "c.txt").write_bytes(data)
    assert read(tmp_path / "c.txt") == EXPECTED


def test_folder_holds_a_document_a_file(tmp_path):
    (tmp_path / "more").mkdir()
    (tmp_path / "first.txt").write_text("a b\n\ncafé d")
    (tmp_path / "more" / "second.gz").write_bytes(gzip.compress(b"e f", mtime=0))
    (tmp_path / ".DS_Store").write_bytes(b"\0\xff")
    assert read(tmp_path) == EXPECTED
    assert read_documents(tmp_path).names().to_pylist() == ["first.txt", "more/second.gz"]


def test_strings_are_documents_and_paths_are_files(tmp_path, caplog):
    path = tmp_path / "c.txt"
    path.write_text(PLAIN)
    assert read(TEXTS) == EXPECTED
    assert read([path, path]) == EXPECTED * 2
    assert read([str(path)]) == [f"{path} </s>"]
    assert "give Path objects" in caplog.text


@pytest.mark.parametrize("ids", [["x", None], [7, 8], ["x", 8]])
def test_ids_of_any_type_become_names(tmp_path, ids):
    path = tmp_path / "c.jsonl"
    path.write_text("\n".join(json.dumps({"id": name, "text": "a"}) for name in ids))
    assert read_documents(path).names().to_pylist() == [str(name or 1) for name in ids]


def test_many_batches_share_one_vocabulary(monkeypatch):
    monkeypatch.setattr("lmadapt_torch.text.token_ids._SHORT_TEXT", 0)
    monkeypatch.setattr("lmadapt_torch.text.token_ids._BATCH_BYTES", 3)
    assert read(TEXTS * 5) == EXPECTED * 5


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("c.txt", b"", "the corpus is empty"),
        ("c.txt", b" \n\n", "the corpus is empty"),
        ("c.jsonl", b"", "the corpus is empty"),
        ("c.jsonl", b'{"text": "a"}\n\n{"text": "b\n', "line 3: this is not valid JSON"),
        ("c.jsonl", b'{"text": "a"}\n{"body": "b"}\n', 'line 2: .* "text" string'),
        ("c.jsonl", b'{"text": 5}\n', 'line 1: .* "text" string'),
        ("c.jsonl", b'{"text": "a"}\nnull\n', 'line 2: .* "text" string'),
        ("c.jsonl", b'null\n{"text": "a"}\n', 'line 1: .* "text" string'),
        ("c.jsonl", b'{"text": "\\ud800"}\n', "line 1: .* half a character"),
        ("c.txt", "é\ncaf".encode() + b"\xe9\n", "line 2: this is not UTF-8"),
        ("c.txt.gz", gzip.compress(b"a b c", mtime=0)[:-6], "cut short"),
        ("c.txt.xz", b"plain text, in fact", "cannot be read"),
    ],
)
def test_bad_files_are_named(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(LmadaptError, match=f"{name}.*{message}"):
        read(tmp_path / name)
