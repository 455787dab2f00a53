import json
import shutil
import sys
from pathlib import Path

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.tasks.config import presets
from tests.support.texts import topical_documents

TEST = topical_documents(4, seed=3)


@pytest.fixture
def folder(model_folder, tmp_path):
    return shutil.copytree(model_folder, tmp_path / "model")


def test_a_stored_model_is_json_and_safetensors_and_scores_the_same(model, folder):
    loaded = lmadapt_torch.load(folder, device="cpu")
    assert sorted(path.suffix for path in folder.glob("[!.]*")) == [".json", ".safetensors"]
    assert loaded.config == model.config
    assert torch.equal(loaded.score(TEST), model.score(TEST))


def test_a_loaded_model_can_be_saved_over_itself(model, folder):
    loaded = lmadapt_torch.load(folder, device="cpu")
    loaded.save(folder)
    assert len(list(folder.glob("[!.]*"))) == 2
    assert torch.equal(lmadapt_torch.load(folder, device="cpu").score(TEST), loaded.score(TEST))


@pytest.mark.parametrize(
    "step", ["lmadapt_torch.storage.folder.write_tensors", "pathlib.Path.write_text"]
)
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


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_large_tables_are_mapped_and_not_read_in(tmp_path):
    words = list(map(str, range(50_000)))
    lmadapt_torch.train([" ".join(words)], config="static", output=tmp_path)
    address = (
        (model := lmadapt_torch.load(tmp_path, device="cpu"))
        .core.background.index.keys(2)
        .data_ptr()
    )
    lines = [
        line for line in Path("/proc/self/maps").read_text().splitlines() if str(tmp_path) in line
    ]
    spans = [[int(end, 16) for end in line.split()[0].split("-")] for line in lines]
    assert any(first <= address < last for first, last in spans), model


def test_a_save_clears_what_a_killed_one_left(model, folder):
    (folder / ".tensors-b.safetensors.0123abcd.partial").touch()
    (folder / ".tmp-mine").touch()
    model.save(folder)
    assert {path.name for path in folder.glob(".*")} == {".lock", ".tmp-mine"}


def test_an_altered_value_is_refused_by_name(folder):
    manifest = folder / "model.json"
    manifest.write_text(manifest.read_text().replace('"window": 1024', '"window": 1025'))
    with pytest.raises(LmadaptError, match=r"model: the model is damaged .* altered"):
        lmadapt_torch.load(folder)


@pytest.mark.parametrize("name", presets())
def test_every_preset_can_be_stored(name, tmp_path):
    texts, settings = topical_documents(30, seed=1), {"topics.n_topics": 3, "maxent.passes": 4}
    trained = lmadapt_torch.train(texts, dev=TEST, config=name, set=settings, output=tmp_path / "m")
    assert torch.allclose(lmadapt_torch.load(tmp_path / "m").score(TEST), trained.score(TEST))
