"""Scores and labels as fine-tuned recognisers and batches leave them, and exports for those."""

import json

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.speech import LETTERS, spoken

TEXT = "the a1 of the"
FRAMES = spoken(TEXT)
IDS = {label: number for number, label in enumerate(LETTERS)}
CAPITALS = ["<pad>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]


def decoded(model, frames, labels, **options):
    return model.decode([frames], labels=labels, **options).best["0"]


@pytest.mark.parametrize("value", [-100, 0, -1e9])
def test_padding_says_nothing_and_keeps_the_times(model, value):
    padding = torch.full((50, len(LETTERS)), float(value))
    result = model.decode([torch.cat([padding, FRAMES, padding])], labels=LETTERS, adapt_to=["ed"])
    assert (result.best["0"], result.words["0"][0].start) == (TEXT, 1)


def test_added_tokens_may_have_columns_or_not(model, tmp_path):
    (tmp_path / "vocab.json").write_text(json.dumps(IDS))
    (tmp_path / "added_tokens.json").write_text(json.dumps({"<s>": len(IDS), "</s>": len(IDS) + 1}))
    assert decoded(model, FRAMES, tmp_path) == TEXT
    assert decoded(model, spoken(TEXT, [*LETTERS, "<s>", "</s>"]), tmp_path) == TEXT
    with pytest.raises(LmadaptError, match="Give the labels of the recogniser"):
        decoded(model, FRAMES[:, :-1], tmp_path)


@pytest.mark.parametrize("blank", [None, len(LETTERS), str(len(LETTERS))])
def test_an_unlisted_blank_may_follow_labels_with_a_pad(model, blank):
    frames = spoken(TEXT, ["unused", *LETTERS[1:], "<pad>"])
    assert decoded(model, frames, LETTERS, blank=blank) == TEXT


def test_one_more_column_that_is_no_blank_is_refused(model):
    with pytest.raises(LmadaptError, match="Give the labels of the recogniser"):
        decoded(model, spoken(TEXT, [*LETTERS, "y"]), LETTERS)


@pytest.mark.parametrize(
    "content", [{"eng": IDS}, {"labels": ["", " ", *LETTERS[2:]], "is_bpe": 0}]
)
def test_wrapped_labels(model, content, tmp_path):
    (tmp_path / "labels.json").write_text(json.dumps(content))
    assert (
        decoded(model, FRAMES, tmp_path / "labels.json") == decoded(model, FRAMES, content) == TEXT
    )


@pytest.mark.parametrize("name", ["labels.txt", "labels.model", "labels.json"])
@pytest.mark.parametrize("content", ["", "\n", "\n\n"])
def test_an_empty_file_of_labels_is_named(model, name, content, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(LmadaptError, match=name):
        decoded(model, FRAMES, tmp_path / name)


def test_an_export_takes_the_labels_spelling(tmp_path, caplog):
    caplog.set_level("INFO", "lmadapt_torch")
    model = lmadapt_torch.train(["the cat sat\nthe dog sat [noise]"], config="static", device="cpu")
    model.export(tmp_path / "plain.arpa")
    assert "in lower case" in caplog.text
    model.export(tmp_path / "upper.arpa", labels=CAPITALS)
    plain, upper = (lmadapt_torch.load(tmp_path / f"{name}.arpa") for name in ("plain", "upper"))
    assert upper.score(["THE DOG SAT [noise]"]).equal(plain.score(["the dog sat [noise]"]))
    (tmp_path / "words.txt").write_text("THE CAT")
    lists = {"vocabulary": tmp_path / "words.txt", "new_words": tmp_path / "new.txt"}
    model.export(tmp_path / "cut.arpa", labels=CAPITALS, adapt_to=["the zebra"], **lists)
    assert lmadapt_torch.load(tmp_path / "cut.arpa").vocabulary[3:] == ["THE", "CAT", "ZEBRA"]
    assert (tmp_path / "new.txt").read_text() == "ZEBRA\n"


def test_words_that_collide_or_cannot_be_written_are_left_out(tmp_path, caplog):
    text = "the cat sat on the mat\n" * 3 + "The cat ate 7 of the rats"
    lmadapt_torch.train([text], config="static").export(tmp_path / "a.arpa", labels=CAPITALS)
    exported = lmadapt_torch.load(tmp_path / "a.arpa")
    assert sorted(exported.vocabulary[3:]) == sorted(set(text.upper().split()) - {"7"})
    assert exported.eval(["THE CAT SAT"]).sums_to_one
    assert "1 word(s) are left out" in caplog.text and "only in letter case" in caplog.text


@pytest.mark.parametrize(
    ("name", "converter"), [("G.fst", "kaldilm"), ("x.bin", "build_binary"), ("x.klm.gz", "KenLM")]
)
def test_a_name_that_promises_another_format_is_refused(model, name, converter, tmp_path):
    with pytest.raises(LmadaptError, match=converter):
        model.export(tmp_path / name)
    assert not list(tmp_path.iterdir())
