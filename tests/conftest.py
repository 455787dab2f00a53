import os
import uuid
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import lmadapt_torch
from lmadapt_torch.tensors.kernels.dispatch import DISPATCHER
from tests.support.recognisers import save_ctc, save_whisper
from tests.support.simulated_device import simulated_device
from tests.support.texts import topical_documents

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
if "PYTEST_XDIST_WORKER" in os.environ:  # each worker has a core
    torch.set_num_threads(1)


def pytest_collection_modifyitems(items):
    """Tests of the simulated device come last: once it is registered, autograd fails on CUDA."""

    def is_simulated(item):
        return "simulated" in item.name or "simulated_device" in item.function.__code__.co_names

    if torch.cuda.is_available():
        items.sort(key=is_simulated)


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    """Keeps lmadapt's files out of the user's cache. Hugging Face's models are still found."""
    usual = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache")).expanduser()
    monkeypatch.setenv("HF_HOME", os.environ.get("HF_HOME", str(usual / "huggingface")))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / uuid.uuid4().hex))


@pytest.fixture(scope="session")
def shared():
    """The folder of public corpora and KenLM's answers, which is not part of the project."""
    folder = Path(os.environ.get("LMADAPT_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("needs the public corpora; set LMADAPT_SHARED")
    return folder


@pytest.fixture(params=["simulated", pytest.param("cuda", marks=pytest.mark.cuda)])
def other_device(request, monkeypatch):
    if request.param == "simulated":
        with simulated_device() as device:
            yield device
    elif torch.cuda.is_available():
        monkeypatch.setattr(DISPATCHER, "seconds_to_start", 0)  # or only the twins would run
        yield torch.device("cuda")
        assert not DISPATCHER.has_failed
    else:
        pytest.skip("needs CUDA")


@pytest.fixture(scope="session")
def model():
    return lmadapt_torch.train(
        topical_documents(60, seed=1),
        dev=topical_documents(30, seed=2),
        set={"topics.n_topics": 3, "topics.max_share": 0.5},
        device="cpu",
    )


@pytest.fixture(scope="session")
def model_folder(model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "model"
    model.save(folder)
    return folder


@pytest.fixture(scope="session")
def recognisers(tmp_path_factory):
    """A folder with `ctc` and `whisper`."""
    for name in ("av", "onnxruntime", "soundfile", "soxr", "transformers", "wordfreq"):
        pytest.importorskip(name)
    folder = tmp_path_factory.mktemp("recognisers")
    save_ctc(folder / "ctc")
    save_whisper(folder / "whisper")
    return folder
