"""Vocabularies from word lists, open and closed."""

import math
import subprocess
import sys

import pytest

import lmadapt_torch
from tests.support.texts import topical_documents

TEXT = ["owls hunt mice\nowls hunt voles\nmice hide\nowls sleep"]
KALDI = "<eps> 0\n!SIL 1\n<UNK> 2\nowls 3\nhunt 4\nmice 5\nbats 6\n#0 7\n<s> 8\n</s> 9\n"


def trained(path, texts=TEXT, **settings):
    return lmadapt_torch.train(
        texts, config="static", set={"vocabulary.file": str(path), **settings}
    )


@pytest.mark.parametrize(
    "listed",
    [
        "owls hunt mice bats",
        "owls hunt\n\tmice   bats\n",
        KALDI,
        ";;; a lexicon\nowls AW L Z\nowls(2) AW AH L Z\nhunt HH AH N T\nmice M AY S\nbats B AE T "
        "S\n",
        "owls\t12\nhunt\t7\nmice\t3\nbats\t1\n",
    ],
)
def test_forms_of_a_list(listed, tmp_path):
    (tmp_path / "words.txt").write_text(listed)
    assert trained(tmp_path / "words.txt").vocabulary[3:] == ["owls", "hunt", "mice", "bats"]


def test_an_export_compiles_with_kaldis_symbols(tmp_path):
    pytest.importorskip("kaldilm")
    (tmp_path / "words.txt").write_text(KALDI)
    trained(tmp_path / "words.txt").export(tmp_path / "lm.arpa")
    flags = [
        f"--read-symbol-table={tmp_path / 'words.txt'}",
        "--disambig-symbol=#0",
        "--max-order=3",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "kaldilm", *flags, tmp_path / "lm.arpa"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "\t2\t2\t" in done.stdout and "skipped" not in done.stderr  # 2 is <UNK>


@pytest.mark.parametrize(
    "settings",
    [{}, {"smoothing": "katz"}, {"min_counts": [2]}, {"adapters": ["retrieval", "cache"]}],
)
def test_a_closed_vocabulary_gives_unknown_words_no_weight(settings, tmp_path):
    (tmp_path / "words.txt").write_text("the of and to a1 a2")
    texts = topical_documents(30, seed=1)
    opened, closed = (
        trained(tmp_path / "words.txt", texts, **settings, **{"vocabulary.closed": flag})
        for flag in (False, True)
    )
    test = ["qq zz xx", "the a1 of"]
    assert opened.score(test).argmax() == 0 and closed.score(test).argmax() == 1
    assert closed.next_log_probs(["the", "qq a1"]).exp().sum(1).tolist() == pytest.approx(
        [1, 1], abs=1e-4
    )


def test_a_closed_vocabulary_is_lmplzs(shared):
    folder = shared / "faults/vocabulary"
    model = trained(folder / "closed.txt", folder / "train.txt", **{"vocabulary.closed": True})
    assert (model.score(folder / "test.txt") / math.log(10)).tolist() == pytest.approx(
        [-1.97, -3.37], abs=0.01
    )


def test_a_list_in_another_case_is_noticed(tmp_path, caplog):
    (tmp_path / "words.txt").write_text("OWLS\nHUNT\nMICE\n")
    trained(tmp_path / "words.txt")
    assert "word list lacks" in caplog.text and "letter case" in caplog.text
