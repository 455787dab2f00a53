import pytest
import torch

import lmadapt_torch
from tests.support.simulated_device import simulated_device
from tests.support.texts import topical_documents

TRAIN, TEST = topical_documents(40, seed=1), topical_documents(4, seed=3)


def test_the_simulated_device_catches_what_cuda_would():
    with simulated_device() as device:
        there = torch.ones(3, device=device)
        with pytest.raises(RuntimeError, match="mixes tensors"):
            there + torch.ones(3)
        with pytest.raises((TypeError, RuntimeError)):
            there.numpy()


def test_the_main_job_agrees_with_the_cpu(other_device, tmp_path):
    settings = {"topics.n_topics": 3}
    there = lmadapt_torch.train(TRAIN, set=settings, device=other_device)
    here = lmadapt_torch.train(TRAIN, set=settings, device="cpu")
    assert there.score(TEST).device.type == other_device.type
    assert there.eval(TEST).perplexity == pytest.approx(here.eval(TEST).perplexity, rel=0.01)
    assert len(there.topics()) == 3

    there.save(tmp_path / "model")
    there.export(tmp_path / "model.arpa")
    back, again = (lmadapt_torch.load(tmp_path / "model", device=d) for d in ("cpu", other_device))
    assert torch.allclose(back.score(TEST), again.score(TEST).cpu(), atol=1e-3)
    assert [s.words for s in again.score_words(TEST)] == [s.words for s in back.score_words(TEST)]
