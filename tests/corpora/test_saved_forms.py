"""Files as people really save them read as clean ones do."""

import csv
import gzip
import io
import json
import unicodedata

import pyarrow as pa
import pyarrow.parquet
import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.files import blocks
from lmadapt_torch.files.compression import read_chunks
from lmadapt_torch.search import read_lexicon
from lmadapt_torch.tasks.config import load_config
from lmadapt_torch.transcript.references import read_transcripts

DOCUMENTS = [["café au lait", 'say "no", 한국어; now'], ["naïve | 日本"]]
TEXTS = ["\n".join(lines) for lines in DOCUMENTS]
FORMS = {
    "clean": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "blank lines": lambda text: ("\n\n" + text.replace("\n\n", "\n\n \n\n") + "\n\n").encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "unnamed gzip": lambda text: gzip.compress(text.encode()),
}


def documents_in(source, **options):
    found = read_documents(source, ReadOptions(**options))
    lines, ends = found.lines.to_pylist(), found.offsets
    return [
        [line.strip() for line in lines[ends[n] : ends[n + 1]] if line.strip()]
        for n in range(len(found.lengths))
    ]


def as_csv(rows, **dialect):
    csv.writer(file := io.StringIO(), lineterminator="\n", **dialect).writerows(rows)
    return file.getvalue()


def as_jsonl(*records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def word_list(path):
    settings = {"vocabulary.file": str(path)}
    return list(lmadapt_torch.train(["café x"], config="static", set=settings).vocabulary)[3:]


def lexicon(path):
    return [column.to_pylist() for column in read_lexicon([path])]


def transcripts(path):
    found = read_transcripts(path)
    return [found.ids.to_pylist(), found.texts.to_pylist()]


def nbest(path):
    lists = lmadapt_torch.read_nbest(path)
    return [column.to_pylist() for column in (lists.ids, lists.refs, lists.texts)]


def config(path):
    return (found := load_config(path, {})).order, found.vocabulary.file


LIST = {"id": "é", "ref": "né", "hyps": [{"text": "né", "score": 0}]}
LEXICON = [["café", "thé"], ["kafé", "te"]]
FILES = {  # by name: the reader, the clean file, and the right value
    "a.TXT": (documents_in, "\n\n".join(TEXTS) + "\n", DOCUMENTS),
    "a.JSONL": (documents_in, as_jsonl(*({"text": text} for text in TEXTS)), DOCUMENTS),
    "a.CSV": (documents_in, as_csv([["id", "text"], *enumerate(TEXTS)]), DOCUMENTS),
    "text": (documents_in, "r1-01 é a\nr1-02 b\nr2-01 c\n", [["é a", "b"], ["c"]]),
    "words.txt": (word_list, "café 3\nthé 2\n", ["café", "thé"]),
    "words.csv": (word_list, "count;Word\n3;café\n2;thé\n", ["café", "thé"]),
    "bare.csv": (word_list, "café,3\nthé,2\n", ["café", "thé"]),
    "lexicon.txt": (lexicon, "café ka fé\nthé te\n", LEXICON),
    "lexicon.tsv": (lexicon, "café\tka fé\t3\nthé\tte\n", LEXICON),
    "quoted.txt": (lexicon, '"café"\t"ka fé"\n"thé"\t"te"\n', LEXICON),
    "lexicon.csv": (lexicon, 'word,reading\n"café","ka fé"\nthé,te\n', LEXICON),
    "read.csv": (lexicon, "text,reading\ncafé thé,kafé te\n", LEXICON),
    "refs.txt": (transcripts, "é1 né à\nu2\n", [["é1", "u2"], ["né à", ""]]),
    "refs.TRN": (transcripts, "né à (é1)\n(u2)\n", [["é1", "u2"], ["né à", ""]]),
    "refs.csv": (transcripts, "id,text\né1,né à\nu2,\n", [["é1", "u2"], ["né à", ""]]),
    "lists.JSONL": (nbest, as_jsonl(LIST), [["é"], ["né"], ["né"]]),
    "config.YAML": (config, "order: 4\nvocabulary:\n  file: é.txt\n", (4, "é.txt")),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", FILES)
def test_every_reader_takes_every_form(tmp_path, name, form):
    read, text, expected = FILES[name]
    (tmp_path / name).write_bytes(FORMS[form](text))
    assert read(tmp_path / name) == expected


@pytest.mark.parametrize("size", range(40, 56))
@pytest.mark.parametrize("name", ["a.TXT", "a.JSONL", "a.CSV"])
def test_a_block_may_end_anywhere(tmp_path, monkeypatch, name, size):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", size)
    for form in ("crlf", "utf-16", "decomposed", "blank lines"):
        (tmp_path / name).write_bytes(FORMS[form](FILES[name][1]))
        assert documents_in(tmp_path / name) == DOCUMENTS


def test_chunks_end_where_lines_do_and_lose_nothing(tmp_path):
    data = b"".join(b"a" * (n % 9) + b"\n" for n in range(500)) + b"b" * 999
    (tmp_path / "a").write_bytes(data)
    chunks = list(read_chunks(tmp_path / "a", 160))
    assert b"".join(chunks) == data
    assert all(chunk.endswith(b"\n") for chunk in chunks if b"b" not in chunk)
    assert max(map(len, chunks)) <= 170


def test_strays_in_a_folder_are_skipped(tmp_path):
    (tmp_path / ".git").mkdir()
    for name in (".DS_Store", "Thumbs.db", "desktop.ini", "._a.txt", "a.txt~", ".git/HEAD"):
        (tmp_path / name).write_bytes(b"\0\xff junk")
    for name, text in zip(("a.txt", "b.TXT"), TEXTS, strict=True):
        (tmp_path / name).write_text(text, "utf-8")
    assert documents_in(tmp_path) == DOCUMENTS


@pytest.mark.parametrize(
    ("encoding", "line"),
    [
        ("cp1252", "l’été à 5 €"),
        ("gbk", "中文 新闻"),
        ("shift-jis", "日本語 の 表"),
        ("euc-kr", "한국어 뉴스"),
    ],
)
def test_a_legacy_file_is_read_with_a_notice_or_else_by_its_encoding(
    tmp_path, caplog, encoding, line
):
    (tmp_path / "good.txt").write_text("café 日本", "utf-8")
    (tmp_path / "odd.txt").write_text(f"plain\n{line}\n", encoding)
    documents_in(tmp_path)
    assert "odd.txt is not UTF-8, and is read as" in caplog.text
    assert documents_in(tmp_path, encoding=encoding) == [["café 日本"], ["plain", line]]
    assert "good.txt is valid UTF-8" in caplog.text


def test_a_file_in_two_encodings_is_refused_even_with_one(tmp_path):
    (tmp_path / "a").write_bytes(("été à Noël\n" * 5).encode() + "été\n".encode("cp1252"))
    with pytest.raises(LmadaptError, match=r"line 6: .* one encoding"):
        documents_in(tmp_path / "a", encoding="cp1252")


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("top", ["", "My corpus\n\n", "sep={}\n"])
def test_tables_take_any_usual_separator(tmp_path, separator, top):
    rows = [["n", "Body"], *enumerate(TEXTS), ["", ""]]
    (path := tmp_path / "a.csv").write_text(
        top.format(separator) + as_csv(rows, delimiter=separator), "utf-8"
    )
    assert documents_in(path, text_field="body") == DOCUMENTS
    with pytest.raises(LmadaptError, match=r"no column 'text'.*--text-field"):
        documents_in(path)


def test_tsv_may_have_bare_quotes_and_no_header(tmp_path):
    (tmp_path / "a.tsv").write_text('1\t"so he said\n2\tand "left"\n')
    assert documents_in(tmp_path / "a.tsv", text_field="2") == [['"so he said'], ['and "left"']]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,text\n1,a\n2,"b\n3,c\n', "line 3: a quote"),
        ("id,text\n1,a\n2,b,c\n", "line 3: this row has 3"),
    ],
)
def test_a_broken_row_is_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(LmadaptError, match=message):
        documents_in(tmp_path / "a.csv")


@pytest.mark.parametrize("column", [TEXTS, DOCUMENTS])
def test_parquet_holds_texts_or_lists_of_lines(tmp_path, column):
    pyarrow.parquet.write_table(pa.table({"id": [7, 8], "body": column}), tmp_path / "a.PARQUET")
    assert documents_in(tmp_path / "a.PARQUET", text_field="body") == DOCUMENTS
    options = ReadOptions(text_field="body")
    assert read_documents(tmp_path / "a.PARQUET", options).names().to_pylist() == ["7", "8"]


def test_a_kaldi_folder_has_a_document_for_each_recording(tmp_path):
    (tmp_path / "text").write_text("x a b\ny c\nz d\n")
    (tmp_path / "utt2spk").write_text("x s\ny s\nz s\n")
    (tmp_path / "segments").write_text("x one 0 1\ny one 1 2\nz two 0 1\n")
    assert documents_in(tmp_path) == [["a b", "c"], ["d"]]


def test_ids_in_another_file_get_a_notice_until_the_format_is_given(tmp_path, caplog):
    (tmp_path / "a.txt").write_text("talk-1 a\ntalk-2 b\n")
    assert documents_in(tmp_path / "a.txt") == [["talk-1 a", "talk-2 b"]]
    assert "--corpus-format kaldi" in caplog.text
    assert documents_in(tmp_path / "a.txt", corpus_format="kaldi") == [["a", "b"]]


@pytest.mark.parametrize("tokenizer", ["whitespace", "words", "chars", "sentencepiece"])
def test_literal_markers_are_not_doubled_and_unk_is_unknown(tokenizer):
    model = lmadapt_torch.train(
        ["<s> ab c </s>\n<s> c <unk> ab </s>"], config="static", tokenizer=tokenizer
    )
    plain = lmadapt_torch.train(["ab c\nc <unk> ab"], config="static", tokenizer=tokenizer)
    marked = model.score(["<s> ab c </s>", "<s> c </s> <s> ab </s>"])
    assert marked.tolist() == plain.score(["ab c", "c", "ab"]).tolist()
    assert model.eval(["c <unk>"]).oov == 1
    assert [word for word in model.vocabulary if "<" in word] == ["<unk>", "<s>", "</s>"]


@pytest.mark.parametrize(
    ("word", "encoding"), [("cafe\u0301", "utf-8"), ("café", "cp1252"), ("新闻", "gbk")]
)
def test_an_arpa_word_matches_text_and_keeps_its_spelling(tmp_path, word, encoding):
    arpa = f"\\data\\\n\\1-grams:\n-1 <UNK>\n-99 <s>\n-0.30103 </s>\n-0.39794 {word}\n\\end\\\n"
    (tmp_path / "in.arpa").write_text(arpa, encoding)
    model, text = (
        lmadapt_torch.load(tmp_path / "in.arpa", encoding=encoding),
        [unicodedata.normalize("NFC", word)],
    )
    assert model.eval(text).oov == 0
    model.save(tmp_path / "model")
    lmadapt_torch.load(tmp_path / "model").export(tmp_path / "out.arpa", adapt_to=text)
    unigrams = (tmp_path / "out.arpa").read_text(encoding).split("-grams:")[1].splitlines()[1:-2]
    assert [line.split("\t")[1] for line in unigrams] == ["<UNK>", "<s>", "</s>", word]


@pytest.mark.parametrize(
    "data", [b"a b\0 c\n", b"the cat\0\nsat on it\n", "café \0 au lait".encode()]
)
def test_a_stray_zero_is_refused_and_not_taken_for_utf_16(tmp_path, data):
    (tmp_path / "corpus.txt").write_bytes(data)
    with pytest.raises(LmadaptError, match="zero byte"):
        documents_in(tmp_path / "corpus.txt")


@pytest.mark.parametrize(
    ("name", "text", "read", "message"),
    [
        ("lexicon.txt", "a\tx\nNew York\ty\n", lexicon, "'New York' holds a space"),
        ("lexicon.csv", "word,reading\nNew York,y\n", lexicon, "'New York' holds a space"),
        ("lexicon.csv", "", lexicon, "is empty"),
        ("corpus.csv", "\n", documents_in, "is empty"),
        ("config.yaml", "\n", lambda path: load_config(path, {}), "is empty"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(tmp_path, name, text, read, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(LmadaptError, match=message):
        read(tmp_path / name)
