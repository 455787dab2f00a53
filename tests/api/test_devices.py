import pytest
import torch

import lmadapt_torch
from tests.support.simulated_device import simulated_device
from tests.support.texts import topical_documents, write_tagged

TRAIN, TEST = topical_documents(40, seed=1), topical_documents(4, seed=3)


def test_the_simulated_device_catches_what_cuda_would():
    with simulated_device() as device:
        there = torch.ones(3, device=device)
        with pytest.raises(RuntimeError, match="mixes tensors"):
            there + torch.ones(3)
        with pytest.raises((TypeError, RuntimeError)):
            there.numpy()


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "adapters": "retrieval,marginals",
            "retrieval.ranker": "kl",
            "retrieval.query_order": 2,
            "mixer.kind": "buckets",
        },
        {
            "retrieval.ranker": "mutual-information",
            "retrieval.merge": "map",
            "mixer.kind": "online",
        },
        {"adapters": "mixture", "topics": {"method": "kmeans", "weights": "cosine", "keep": 2}},
        {"adapters": "mixture", "topics.method": "keywords", "mixture.weights": "retrieved"},
        {
            "adapters": "mixture",
            "topics": {
                "assignment": "soft",
                "batch_size": 16,
                "learn_priors": True,
                "tolerance": 0,
            },
        },
    ],
)
def test_the_main_job_agrees_with_the_cpu(other_device, tmp_path, changes):
    settings = {"topics.n_topics": 3, "retrieval.count": 8, "classes.passes": 3, "mixer.epochs": 2}
    settings |= {"topics.warm_passes": 5, "topics.passes": 2, **changes}
    there = lmadapt_torch.train(TRAIN, set=settings, device=other_device)
    here = lmadapt_torch.train(TRAIN, set=settings, device="cpu")
    assert there.score(TEST).device.type == other_device.type
    assert there.eval(TEST).perplexity == pytest.approx(here.eval(TEST).perplexity, rel=0.01)
    if "retrieval" in there.config.adapters:
        assert there.retrieve(TRAIN[5])[0].opening == here.retrieve(TRAIN[5])[0].opening
    if there.core.topics is not None:
        assert len(there.topics()) == 3
    assert float(there.stream(TEST).next_log_probs(["a1"]).exp().sum()) == pytest.approx(
        1, abs=1e-4
    )

    there.save(tmp_path / "model")
    there.export(tmp_path / "model.arpa")
    back, again = (lmadapt_torch.load(tmp_path / "model", device=d) for d in ("cpu", other_device))
    assert torch.allclose(back.score(TEST), again.score(TEST).cpu(), atol=1e-3)
    assert [s.words for s in again.score_words(TEST)] == [s.words for s in back.score_words(TEST)]


def test_stories_and_tags_agree_with_the_cpu(other_device, tmp_path):
    path = write_tagged(tmp_path / "one.jsonl", ["\n".join(TRAIN)])
    settings = {"topics.n_topics": 3, "topics.warm_passes": 5}
    there, here = (
        lmadapt_torch.train(path, config="ne-topics", set=settings, device=device).eval(path)
        for device in (other_device, "cpu")
    )
    assert there.perplexity == pytest.approx(here.perplexity, rel=0.01)


def test_arpa_files_agree_with_the_cpu(other_device, model, tmp_path):
    model.export(tmp_path / "general.arpa")
    scores = []
    for device in (other_device, "cpu"):
        settings = {"smoothing": "katz", "min_counts": [1, 2]}
        own = lmadapt_torch.train(TEST, config="static", set=settings, device=device)
        models = [tmp_path / "general.arpa", own]
        mixed = lmadapt_torch.mix(models, dev=TEST, method="count-merging", device=device).model
        mixed.export(tmp_path / "out.arpa", adapt_to=TEST, prune=1e-6)
        scores.append(lmadapt_torch.load(tmp_path / "out.arpa", device=device).score(TEST).cpu())
    assert torch.allclose(*scores, atol=0.01)
