import json

import pytest
import sentencepiece
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.search import read_labels
from tests.support.recognisers import parakeet_tokenizer
from tests.support.texts import topical_documents

SPELLED = (b"", b" ", b"a", "é".encode())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("vocab.json", json.dumps({"a": 2, "[PAD]": 0, "é": 3, "|": 1})),
        ("labels.json", json.dumps(["", " ", "a", "é"])),
        ("labels.txt", "<blank>\r\n<space>\r\na\r\né\r\n\r\n"),
        ("labels", "\ufeff_\n \na\né"),
        ("torchaudio.txt", "-\n|\na \né\n"),
        ("tokens.txt", "<blk> 0\n▁ 1\né 3\na 2\n#0 4\n#1 5\n"),
        ("pieces.vocab", "<pad>\t0\n▁\t-1.5\na\t-2\né\t-3\n"),
    ],
)
def test_each_form_of_list_is_read(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    labels = read_labels(tmp_path / name)
    assert (labels.spellings, labels.blank) == (SPELLED, 0)


@pytest.mark.parametrize(
    ("names", "spelled"),
    [
        (["<pad>", "the", "##n", "[UNK]"], [b"", b" the", b"n", b""]),
        (["<pad>", "th@@", "e"], [b"", b"th", b"e "]),
        (["<pad>", "th", "e</w>", "<0xC3>"], [b"", b"th", b"e ", b"\xc3"]),
        (["<pad>", "▁a", "|"], [b"", b" a", b"|"]),
    ],
)
def test_each_mark_of_pieces_is_understood(names, spelled):
    assert list(read_labels(names).spellings) == spelled


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 0, "b": 2}', "no label has 1"),
        ('{"eng": {"a": 0}, "fra": {"a": 0}}', "labels of 2 languages, such as 'eng'"),
        ('{"a": ', "not valid JSON"),
        ("[]", "two or more"),
    ],
)
def test_a_bad_list_is_named(tmp_path, text, message):
    (tmp_path / "vocab.json").write_text(text)
    with pytest.raises(LmadaptError, match=message):
        read_labels(tmp_path)


def sure(ids, width):
    return torch.eye(width)[ids] * 20


@pytest.mark.parametrize("blank_first", [False, True])
@pytest.mark.parametrize("kind", ["words", "pieces", "arpa", "nemo"])
def test_a_sentencepiece_model_serves_as_labels(model, tmp_path, kind, blank_first):
    texts = topical_documents(30, seed=1)
    lines = "\n".join(texts).split("\n")
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(lines), model_prefix=tmp_path / "sp", vocab_size=35, minloglevel=2
    )
    pieces = sentencepiece.SentencePieceProcessor(str(tmp_path / "sp.model"))
    if kind == "nemo":
        lines = [" ".join(chr(n + 100) for n in ids) for ids in pieces.encode(lines)]
        model = lmadapt_torch.train(lines, config="static")
    elif kind != "words":
        settings = {"sentencepiece.model": str(tmp_path / "sp.model")}
        model = lmadapt_torch.train(texts, config="static", tokenizer="sentencepiece", set=settings)
    if kind == "arpa":
        model.export(tmp_path / "lm.arpa")
        model = lmadapt_torch.load(tmp_path / "lm.arpa")
    blank = 0 if blank_first else len(pieces)
    frames = [
        n for piece in pieces.encode("the a1 of a2") for n in (piece + blank_first, blank, blank)
    ]
    scores = [sure(frames, len(pieces) + 1)]
    options = {"labels": tmp_path / "sp.model", "weights": {"static": 1, "gain": 1}}
    static = model.decode(scores, protocol="static", **options)
    adapted = model.decode(scores, adapt_to=["to the a1 of a2 and the a1 of a2"], **options)
    assert static.best == adapted.best == {"0": "the a1 of a2"}
    assert adapted.lists.scores["lm"][0] > static.lists.scores["lm"][0]
    as_pieces = {
        "arpa": " ".join(pieces.encode_as_pieces(text := "the a1 of a2")),
        "nemo": " ".join(chr(n + 100) for n in pieces.encode(text)),
    }
    exact = model.score([as_pieces.get(kind, text)], protocol="static")
    assert static.lists.scores["lm"][0] == pytest.approx(float(exact), abs=1e-3)


def test_capitals_and_punctuation_stay_in_the_output_of_a_plain_model(model):
    labels = ["<pad>", "▁The", "▁the", "▁A", "▁a", "1", ",", ".", *"▁bcthefond23456789"]
    plain, marked = (
        model.decode([sure(ids, len(labels))], labels=labels, protocol="static")
        for ids in ([2, 4, 5, 2], [1, 3, 5, 6, 2, 7])
    )
    assert (plain.best["0"], marked.best["0"]) == ("the a1 the", "The A1, the.")
    assert marked.lists.scores["lm"][0] == pytest.approx(plain.lists.scores["lm"][0])


def test_labels_that_do_not_suit_the_model_are_named(model, caplog):
    with pytest.raises(LmadaptError, match=r"can spell only 0%"):
        model.scorer(["<pad>", "|", *"абв"])
    with pytest.raises(LmadaptError, match="parts words"):
        model.scorer(["<pad>", *"abcdefghmnotx0123456789"])
    model.scorer(["<pad>", "|", *"abthefond0123456789"])
    assert "can spell only" in caplog.text
    with pytest.raises(LmadaptError, match="Give --blank"):
        model.decode([torch.zeros(2, 4)], labels=["*", "|", "a", "b"])
    labels = [*"abcdefghmnotx0123456789", "*", "|"]
    scores = [sure([0, 23, 0, 14], 25)]
    assert model.decode(scores, labels=labels, blank="*", protocol="static").best == {"0": "aa1"}


def test_added_tokens_have_the_last_word_on_an_id(tmp_path):
    (tmp_path / "vocab.json").write_text('{"<pad>": 0, "a": 1, "b": 1}')
    (tmp_path / "added_tokens.json").write_text('{"b": 2}')
    assert list(read_labels(tmp_path / "vocab.json", None, None).names) == ["<pad>", "a", "b"]


def test_a_tokenizer_json_its_folder_and_its_name_give_the_same_labels(tmp_path, monkeypatch):
    hub = pytest.importorskip("huggingface_hub")
    if not hasattr(pytest.importorskip("transformers"), "ParakeetTokenizer"):
        pytest.skip("needs Parakeet's tokenizer")
    parakeet_tokenizer().save_pretrained(tmp_path)
    monkeypatch.setattr(hub, "snapshot_download", lambda name, allow_patterns: tmp_path)
    for source in (tmp_path / "tokenizer.json", tmp_path, "someone/parakeet"):
        labels = read_labels(source)
        spelled = dict(zip(labels.names, labels.spellings, strict=True))
        assert [spelled[name] for name in ("▁the", "7", "<|en|>", "<unk>")] == [
            b" the",
            b"7",
            b"",
            b"",
        ]
        assert labels.blank == len(labels) - 1


def test_a_tokenizer_of_bytes_or_of_unigrams(tmp_path):
    added = [{"id": 4, "content": "<new>", "special": False}]
    for vocabulary, spellings in [
        ({"Ġ": 0, "Ġthe": 1, "Ã": 2, "|": 3}, (b" ", b" the", b"\xc3", b"|")),
        ([["▁", -1], ["▁the", -2], ["é", -3], ["|", -4]], (b" ", b" the", "é".encode(), b"|")),
    ]:
        values = {"added_tokens": added, "model": {"vocab": vocabulary}}
        (path := tmp_path / "tokenizer.json").write_text(json.dumps(values))
        assert read_labels(path).spellings == (*spellings, b"<new>")
    path.write_text(json.dumps({"added_tokens": added}))
    with pytest.raises(LmadaptError, match="not a whole tokenizer"):
        read_labels(path)
