"""Folders as pyctcdecode saves them, and names on the hub, which is mocked."""

import json
import shutil
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.cli import main
from tests.support.speech import LETTERS, spoken

BINARY = Path(__file__).parents[1] / "ngram/kenlm/files/whole.probing"


@pytest.fixture
def recogniser(tmp_path):
    folder = tmp_path / "remote/recogniser"
    (folder / "language_model").mkdir(parents=True)
    shutil.copy(BINARY, folder / "language_model/4gram.bin")
    for name in ("language_model/attrs.json", "language_model/unigrams.txt", "model.safetensors"):
        (folder / name).write_text("{}")
    alphabet = {"labels": ["", " ", *LETTERS[2:-1], "⁇"], "is_bpe": False}
    (folder / "alphabet.json").write_text(json.dumps(alphabet))
    return folder


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """Serves tmp_path/remote as one owner's, and links files as the real cache does."""

    def download(name, allow_patterns):
        source, snapshot = tmp_path / "remote" / name.partition("/")[2], tmp_path / "snapshot"
        if not source.exists():
            raise OSError("404 Client Error\nand more")
        for file in filter(Path.is_file, source.rglob("*")):
            if any(fnmatch(str(file.relative_to(source)), each) for each in allow_patterns):
                (link := snapshot / file.relative_to(source)).parent.mkdir(exist_ok=True)
                link.symlink_to(file)
        return str(snapshot)

    (tmp_path / "snapshot").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pytest.importorskip("huggingface_hub"), "snapshot_download", download)
    return tmp_path / "snapshot"


@pytest.mark.parametrize("part", ["", "language_model", "language_model/4gram.bin"])
def test_a_folder_gives_its_model_and_labels(recogniser, part, tmp_path):
    np.save(tmp_path / "a.npy", spoken("the a1 and"))
    result = CliRunner().invoke(main, ["decode", str(recogniser / part), str(tmp_path / "a.npy")])
    assert result.stdout == "a the a1 and\n"


def test_without_labels_they_are_asked_for():
    with pytest.raises(LmadaptError, match=r"came without .* labels\. Give --labels"):
        lmadapt_torch.load(BINARY).decode([spoken("the")])


def test_two_models_in_one_folder_are_named(recogniser):
    (recogniser / "language_model/4gram.arpa").touch()
    with pytest.raises(LmadaptError, match=r"has 4gram\.arpa, 4gram\.bin"):
        lmadapt_torch.load(recogniser)


def test_a_hub_name_fetches_the_ngrams_and_not_the_network(recogniser, hub):
    assert lmadapt_torch.load("owner/recogniser").decode([spoken("the a1")]).best == {"0": "the a1"}
    assert not (hub / "model.safetensors").exists()


def test_our_own_folder_loads_by_name(model, model_folder, hub, tmp_path):
    shutil.copytree(model_folder, tmp_path / "remote/ours")
    loaded = lmadapt_torch.load("owner/ours", device="cpu")
    assert loaded.score(["a1 a2"]).equal(model.score(["a1 a2"]))


def test_what_the_hub_lacks_is_named_and_a_mistyped_path_stays_local(recogniser, hub):
    shutil.rmtree(recogniser / "language_model")
    for name, message in {
        "owner/absent": "hub does not give it: 404 Client Error$",
        "owner/recogniser": "has no n-gram model",
        "remote/absent": r"no such file or folder\.$",
        "owner/lm.arpa.gz": r"no such file or folder\.$",
    }.items():
        with pytest.raises(LmadaptError, match=message):
            lmadapt_torch.load(name)
