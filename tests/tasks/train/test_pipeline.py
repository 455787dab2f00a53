import math

import pytest
import torch

import lmadapt_torch
from tests.support.texts import topical_documents


def test_adaptation_helps_on_topical_text(model):
    result = model.eval(topical_documents(12, seed=3))
    assert result.protocol == "causal"
    assert result.perplexity < 0.9 * result.static_perplexity


def test_without_dev_everything_is_still_counted():
    texts = topical_documents(40, seed=1)
    adaptive = lmadapt_torch.train(texts, set={"topics.n_topics": 3})
    static = lmadapt_torch.train(texts, config="static")
    assert torch.allclose(adaptive.score(texts, protocol="static"), static.score(texts))


@pytest.mark.parametrize(
    "texts", [["a"], ["a b", ""], ["<unk>", "<unk>"], ["\n".join(topical_documents(30, seed=1))]]
)
def test_few_documents_work_with_a_notice(texts, caplog):
    result = lmadapt_torch.train(texts).eval(["a b a1 zebra\nzebra", "", "never seen"])
    assert "little to go on" in caplog.text
    assert math.isfinite(result.perplexity) and math.isfinite(result.perplexity_with_oov)


def test_a_seed_gives_one_model():
    texts = topical_documents(30, seed=1)
    first, again, other = (
        lmadapt_torch.train(texts, set={"seed": seed}, device="cpu").score(texts)
        for seed in (1, 1, 2)
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


@pytest.mark.parametrize(("adapters", "gain"), [("topics", 0.09), ("topics,cache", 0.27)])
def test_gains_on_reuters(shared, adapters, gain):
    train, dev, test = (
        shared / f"data/reuters/{part}.jsonl.xz" for part in ("train", "dev", "test")
    )
    settings = {"adapters": adapters, "mixer.kind": "em"}
    result = lmadapt_torch.train(train, dev=dev, set=settings).eval(test)
    assert result.perplexity <= (1 - gain) * result.static_perplexity


@pytest.mark.parametrize(("corpus", "gain"), [("korean-news", 0.55), ("switchboard", 0.17)])
def test_gains_of_the_default_config(shared, corpus, gain):
    train, dev, test = (
        shared / f"data/{corpus}/{part}.jsonl.xz" for part in ("train", "dev", "test")
    )
    result = lmadapt_torch.train(train, dev=dev, set={"mixer.protocols": ["causal"]}).eval(test)
    assert result.perplexity <= (1 - gain) * result.static_perplexity
