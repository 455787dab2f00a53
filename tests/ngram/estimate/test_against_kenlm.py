import csv
import lzma
import math

import pytest

import lmadapt_torch
from tests.support.texts import topical_documents
from tests.support.twins import DictArpa


@pytest.mark.parametrize("order", [3, 5])
def test_every_entry_equals_lmplz(shared, tmp_path, order):
    reference = shared / "reference"
    model = lmadapt_torch.train(reference / "text.txt.xz", config="static", order=order)
    model.export(tmp_path / "ours.arpa")
    ours = DictArpa((tmp_path / "ours.arpa").read_bytes()).entries
    theirs = DictArpa(lzma.decompress((reference / f"order{order}.arpa.xz").read_bytes())).entries
    theirs[b"<s>",] = (-99, theirs[b"<s>",][1])  # never predicted; lmplz writes 0 for it
    assert ours.keys() == theirs.keys()
    assert max(abs(ours[n][field] - theirs[n][field]) for n in ours for field in (0, 1)) < 1e-4


@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize(
    "name", ["reuters", "peoples-daily", "wikitext2", "switchboard", "korean-news"]
)
def test_perplexity_equals_query(shared, name, order):
    with (shared / "reference" / "perplexity.tsv").open() as file:
        rows = {
            (row["corpus"], int(row["order"])): row for row in csv.DictReader(file, delimiter="\t")
        }
    data, expected = shared / "data" / name, rows[name, order]
    model = lmadapt_torch.train(data / "train.jsonl.xz", config="static", order=order)
    result = model.eval(data / "test.jsonl.xz")
    assert (result.tokens, result.oov) == (int(expected["tokens"]), int(expected["oov"]))
    for key in ("perplexity", "perplexity_with_oov"):
        assert getattr(result, key) == pytest.approx(float(expected[key]), rel=1e-4)


@pytest.mark.parametrize("order", [2, 5])
def test_kenlm_loads_our_file_and_agrees(tmp_path, order):
    kenlm = pytest.importorskip("kenlm")
    model = lmadapt_torch.train(topical_documents(30, seed=1), config="static", order=order)
    model.export(tmp_path / "ours.arpa")
    peer, lines = kenlm.Model(str(tmp_path / "ours.arpa")), topical_documents(30, 2, n_sentences=1)
    expected = [peer.score(line) for line in lines]
    assert (model.score(lines) / math.log(10)).tolist() == pytest.approx(expected, abs=1e-4)
