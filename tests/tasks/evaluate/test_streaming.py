"""Static scoring of files, a batch at a time."""

import pytest
import torch
from torch.testing import assert_close

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.files import blocks
from tests.support.lists import write_records
from tests.support.texts import topical_documents

TEXTS = topical_documents(12, seed=3)


@pytest.mark.parametrize("tokenizer", ["whitespace", "words"])
@pytest.mark.parametrize("options", [{}, {"per_line": True}, {"bos": False, "eos": False}])
def test_batches_give_the_scores_of_the_whole(tmp_path, monkeypatch, tokenizer, options):
    model = lmadapt_torch.train(TEXTS[:6], config="static", tokenizer=tokenizer, device="cpu")
    (tmp_path / "a.txt").write_text("\n\n".join([*TEXTS, "zebra", "<s>\n" * 999, *TEXTS[:2]]))
    (tmp_path / "b.txt").write_text("\n" * 2000)
    write_records(tmp_path / "c.jsonl", [{"text": text} for text in TEXTS])
    files = sorted(tmp_path.iterdir())
    expected = model.score(files, **options)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 500)
    batches = list(model.score_in_batches(files, **options))
    assert len(batches) > 10
    assert_close(torch.cat(batches), expected)


def test_scores_come_before_the_rest_is_read(model, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 500)
    (tmp_path / "a.txt").write_text("\n".join(TEXTS))
    batches = model.score_in_batches([tmp_path / "a.txt", tmp_path / "absent"], protocol="static")
    assert 0 < len(next(batches)) < 100
    with pytest.raises(LmadaptError, match="absent"):
        list(batches)


def test_a_file_without_words_is_named(model, tmp_path):
    (tmp_path / "a.txt").write_text("\n\n")
    with pytest.raises(LmadaptError, match=r"a\.txt: the corpus is empty"):
        list(model.score_in_batches(tmp_path / "a.txt", protocol="static"))
