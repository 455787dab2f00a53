import json
import shutil

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.texts import topical_documents

TEST = topical_documents(4, seed=3)


@pytest.fixture
def folder(model_folder, tmp_path):
    return shutil.copytree(model_folder, tmp_path / "model")


def test_a_stored_model_is_json_and_safetensors_and_scores_the_same(model, folder):
    loaded = lmadapt_torch.load(folder, device="cpu")
    assert sorted(path.suffix for path in folder.iterdir()) == [".json", ".safetensors"]
    assert loaded.config == model.config
    assert torch.equal(loaded.score(TEST), model.score(TEST))


def test_a_loaded_model_can_be_saved_over_itself(model, folder):
    loaded = lmadapt_torch.load(folder, device="cpu")
    loaded.save(folder)
    assert len(list(folder.iterdir())) == 2
    assert torch.equal(lmadapt_torch.load(folder, device="cpu").score(TEST), loaded.score(TEST))


@pytest.mark.parametrize("step", ["lmadapt_torch.api.storage.save_file", "pathlib.Path.write_text"])
def test_a_failed_save_leaves_the_earlier_model(model, folder, monkeypatch, step):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(step, disk_full)
    with pytest.raises(LmadaptError, match="No space left"):
        lmadapt_torch.train(["a b"], config="static").save(folder)
    assert torch.equal(lmadapt_torch.load(folder, device="cpu").score(TEST), model.score(TEST))


def test_another_folder_is_never_written_over(model, tmp_path):
    (tmp_path / "model.json").write_text('{"mine": true}')
    with pytest.raises(LmadaptError, match="holds files, but no model"):
        model.save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ['{"mine": true}']


def test_a_newer_format_is_refused(folder):
    manifest = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(manifest | {"version": 99}))
    with pytest.raises(LmadaptError, match="format 99"):
        lmadapt_torch.load(folder)


def test_a_cut_file_is_refused(folder):
    (tensors,) = folder.glob("*.safetensors")
    tensors.write_bytes(tensors.read_bytes()[:-100])
    with pytest.raises(LmadaptError, match="damaged"):
        lmadapt_torch.load(folder)
