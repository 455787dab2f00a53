import math
import shutil
import subprocess

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.texts import topical_documents

LINES = topical_documents(1, seed=3, n_sentences=30)[0].split("\n")
NOTES, REST = ["\n".join(LINES[:15])], LINES[15:]


def total(arpa):
    return sum(arpa.score(line.encode()) for line in REST)


@pytest.fixture
def arpa_file(model, tmp_path):
    model.export(tmp_path / "general.arpa")
    return tmp_path / "general.arpa"


def test_listed_ngrams_score_as_under_given(model, exported):
    arpa = exported(model, adapt_to=NOTES)
    assert b"name3x0" in arpa.words
    assert total(arpa) > total(exported(model)) + 10
    checked = 0
    for sentence in model.score_words(LINES, adapt_to=NOTES):
        padded = [b"<s>", *(word.encode() for word in sentence.words), b"</s>"]
        for end, log_prob in enumerate(sentence.log_probs, 2):
            if end > 2 and (ngram := tuple(padded[end - 3 : end])) in arpa.entries:
                assert arpa.entries[ngram][0] == pytest.approx(log_prob / math.log(10), abs=1e-3)
                checked += 1
    assert checked > 50


def test_a_bare_arpa_file_adapts_without_a_corpus(arpa_file, exported):
    bare = lmadapt_torch.load(arpa_file)
    assert total(exported(bare, adapt_to=NOTES)) > total(exported(bare)) + 10
    assert bare.eval(REST).protocol == "static"
    for options in ({"adapt_to": NOTES}, {"protocol": "causal"}):
        result = bare.eval(["\n".join(REST)], **options)
        assert result.perplexity < result.static_perplexity
        assert float(bare.next_log_probs(["a1 Zoe a1"], **options).exp().sum()) == pytest.approx(
            1, abs=1e-4
        )


def test_a_round_trip_changes_nothing(arpa_file, exported):
    assert exported(lmadapt_torch.load(arpa_file)).path.read_bytes() == arpa_file.read_bytes()


def test_adapters_train_over_a_given_background(arpa_file, exported, tmp_path):
    lmadapt_torch.train(topical_documents(30, seed=5), background=arpa_file).save(
        tmp_path / "model"
    )
    model, bare = lmadapt_torch.load(tmp_path / "model"), lmadapt_torch.load(arpa_file)
    assert torch.allclose(model.score(LINES, protocol="static"), bare.score(LINES), atol=1e-4)
    assert exported(model).path.read_bytes() == arpa_file.read_bytes()
    assert model.eval(NOTES).perplexity < bare.eval(NOTES).perplexity
    assert float(model.next_log_probs(["a1 the"]).exp().sum()) == pytest.approx(1, abs=1e-4)
    assert total(exported(model, adapt_to=NOTES)) > total(exported(model))
    with pytest.raises(LmadaptError, match="background is of order 3"):
        lmadapt_torch.train(NOTES, background=arpa_file, order=4)


@pytest.fixture(params=["adapted", "pruned", "mixed", "unigram"])
def product(request, model, static, exported):
    if request.param == "mixed":
        return exported(lmadapt_torch.mix([model, static(NOTES, order=4)], weights=[1, 1]).model)
    if request.param == "unigram":
        return exported(static(NOTES, order=1))
    return exported(model, adapt_to=NOTES, prune=1e-4 if request.param == "pruned" else None)


def test_kenlm_loads_it(product):
    peer = pytest.importorskip("kenlm").Model(str(product.path))
    assert sum(map(peer.score, REST)) == pytest.approx(total(product), abs=1e-2)


def test_pyctcdecode_loads_it(product):
    pytest.importorskip("kenlm")
    labels = ["", " ", *"abcdefghijklmnopqrstuvwxyz0123456789"]
    decoder = pytest.importorskip("pyctcdecode").build_ctcdecoder(labels, str(product.path))
    logits = torch.eye(len(labels))[[labels.index(letter) for letter in "the a1"]] * 9
    assert decoder.decode(logits.numpy()) == "the a1"


@pytest.mark.skipif(not shutil.which("sphinx_lm_convert"), reason="needs sphinxbase's tools")
def test_sphinx_loads_it(product, tmp_path):
    command = ["sphinx_lm_convert", "-i", product.path, "-o", tmp_path / "lm.bin"]
    assert "ERROR" not in subprocess.run(command, check=True, capture_output=True, text=True).stderr
