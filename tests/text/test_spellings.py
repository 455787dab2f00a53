"""Tokens that Unicode would merge, joiners, wrapped prose, and models that spell differently."""

import json
import textwrap
from dataclasses import replace
from itertools import product

import pytest

import lmadapt_torch
from lmadapt_torch.text import Tokenizer

# Composing would turn the second and third lines' first tokens into the first's and into ";".
CODES = "\u0301 x\n\u0301 x\n\u0341 y\n\u037e z"
PROSE = " ".join(
    f"The harbour master counted {word} boats before the storm came in."
    for word in ["six", "eleven", "no", "seventeen", "two"] * 4
)


def test_an_exact_match_wins(tmp_path, caplog):
    (path := tmp_path / "codes.txt").write_text(CODES)
    assert len(lmadapt_torch.train(path, config="static").vocabulary) == 8
    assert "U+0341" in caplog.text and "compose_accents=false" in caplog.text
    model = lmadapt_torch.train(path, config="static", set={"compose_accents": False})
    assert len(model.vocabulary) == 9
    model.export(tmp_path / "codes.arpa")
    (records := tmp_path / "codes.jsonl").write_text(json.dumps({"text": CODES}))
    for each, source in product(
        (model, lmadapt_torch.load(tmp_path / "codes.arpa")), (path, records, [CODES])
    ):
        assert [row.words[0] for row in each.score_words(source)] == [
            "\u0301",
            "\u0301",
            "\u0341",
            "\u037e",
        ]
        assert each.stream().score(["\u0341 y", "\u0341 x"]).argmax() == 0
        lists = [{"id": "u", "hyps": [{"text": f"\u0341 {word}", "score": 0} for word in "xy"]}]
        assert each.rescore(lists).best == {"u": "\u0341 y"}


def test_joiners_and_final_sigma():
    text = ["نمی\u200cدانم \u200cab\u00adcd\u200d ΚΟΣΜΟΣ, σ"]
    model = lmadapt_torch.train(text, tokenizer="words", config="static")
    assert set(model.vocabulary[3:]) == {"نمی\u200cدانم", "abcd", "κοσμος", "σ"}
    older = replace(model, tokenizer=Tokenizer("words"))
    assert next(iter(older.score_words(text))).words == ["نمی", "دانم", "ab", "cd", "κοσμοσ", "σ"]


@pytest.mark.parametrize("width", [50, 72, 100])
def test_wrapped_prose_is_joined(width, tmp_path, caplog):
    (path := tmp_path / "wrapped.txt").write_text(
        f"A heading\n{textwrap.fill(PROSE, width)}\n\nThe end\n"
    )
    wrapped, whole = (
        lmadapt_torch.train(source, tokenizer="words", config="static")
        for source in (path, [f"A heading\n{PROSE}\nThe end"])
    )
    assert "lines are joined" in caplog.text
    assert wrapped.score(path).equal(whole.score([f"A heading\n{PROSE}\nThe end"]))
    lmadapt_torch.train(path, config="static")
    assert "each line is taken for a sentence" in caplog.text


def test_mismatches_are_named(tmp_path, caplog):
    texts = ["owls hunt mice at dusk and voles hide under leaves until dawn"] * 3
    lower, upper, chars = (
        lmadapt_torch.train(each, config="static", tokenizer=tokenizer)
        for each, tokenizer in ((texts, None), ([texts[0].upper()], None), (texts, "chars"))
    )
    upper.export(tmp_path / "upper.arpa")
    chars.export(tmp_path / "chars.arpa")
    for work, cause in [
        (lambda: lmadapt_torch.mix([lower, upper], weights=[1, 1]), "model 2 is in upper case"),
        (
            lambda: lmadapt_torch.mix([lower, tmp_path / "chars.arpa"], weights=[1, 1]),
            "is made of characters",
        ),
        (
            lambda: lmadapt_torch.train(texts, config="static", background=tmp_path / "upper.arpa"),
            "letter case",
        ),
        (lambda: lmadapt_torch.load(tmp_path / "chars.arpa").eval(texts), "tokens are characters"),
        (lambda: lmadapt_torch.compare_domains([texts, [texts[0].upper()]]), "in upper case"),
    ]:
        caplog.clear()
        work()
        assert cause in caplog.text and "first mix" not in caplog.text
