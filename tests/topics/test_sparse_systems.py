"""Models whose topics come from the sparse step."""

import math

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.topics import steps
from tests.support.texts import topical_documents, write_tagged

TRAIN, DEV, TEST = (topical_documents(count, seed) for seed, count in enumerate((45, 15, 9)))
FEW = {"topics.n_topics": 9, "topics.max_share": 0.5, "mixer.kind": "em"}
SPARSE = FEW | {"topics.step": "sparse", "topics.topics_per_text": 4}


def trained(settings, corpus=TRAIN, **options):
    return lmadapt_torch.train(corpus, dev=DEV, set=settings, device="cpu", **options)


@pytest.mark.parametrize(
    "settings",
    [
        *({"adapters": name} for name in ("topics", "marginals", "maxent")),
        *(
            {"adapters": "mixture", "topics.weights": weights}
            for weights in ("posterior", "word-votes", "cosine", "cross-entropy")
        ),
        {"adapters": "mixture", "topics.assignment": "soft", "topics.keep": 2},
        {"adapters": "mixture", "mixture.weights": "retrieved"},
    ],
    ids=str,
)
def test_each_adapter_gains_about_as_much_as_with_dense_topics(settings):
    """On so little text, one seed's perplexity is 5% from another's."""

    def ratio(step):
        results = (trained(step | settings | {"seed": seed}).eval(TEST) for seed in range(3))
        return sum(result.perplexity / result.static_perplexity for result in results) / 3

    assert ratio(SPARSE) < min(0.95, 1.03 * ratio(FEW))


def test_names_are_topic_words_too(tmp_path):
    train, test = (write_tagged(tmp_path / f"{len(t)}.jsonl", t) for t in (TRAIN, TEST))
    result = lmadapt_torch.train(train, config="ne-topics", set=SPARSE).eval(test)
    assert result.perplexity < 0.9 * result.static_perplexity


def test_a_text_has_a_few_topics_which_are_its_own():
    model = trained(SPARSE | {"adapters": "mixture"})
    weights = model.topic_weights(["a1 a2 a3 a4 a5", "b1 b2 b3 b4 b5 unheard", ""])
    tops = {topic.topic: topic.words[0][0] for topic in model.topics()}
    assert [tops[int(row.argmax())] for row in weights[:2]] == ["a", "b"]
    assert weights.sum(1).tolist() == pytest.approx([1, 1, 1])
    assert (weights > 0).sum(1).max() <= 4


def test_an_export_follows_the_notes(tmp_path):
    model = trained(SPARSE | {"adapters": "mixture"})
    model.export(tmp_path / "a.arpa", adapt_to=TEST[:1])
    exported = lmadapt_torch.load(tmp_path / "a.arpa", device="cpu")
    before, after = (m.eval(TEST[::3], protocol="static").perplexity for m in (model, exported))
    assert after < 0.9 * before


def test_too_few_documents_are_cut_into_passages(caplog):
    long = ["\n".join(topical_documents(90, seed)[seed % 3 :: 3]) for seed in range(21)]
    model = trained(SPARSE | {"adapters": "mixture", "topics.n_topics": 30}, long)
    assert "21 documents are too few for 30 topics" in caplog.text
    assert model.topic_weights(["a1"]).shape == (1, 30)


def test_dense_matrices_that_outgrow_the_memory_give_way(monkeypatch, caplog):
    monkeypatch.setattr(steps, "_ALWAYS_AFFORDABLE", 0)
    monkeypatch.setattr(steps, "_DENSE_BYTES_PER_CELL", 1 << 20)
    settings = FEW | {"adapters": "mixture"}
    assert not trained(settings).core.topics.is_sparse
    assert trained(settings, memory="64M").core.topics.is_sparse
    assert "LDA takes the sparse step instead" in caplog.text
    assert not trained(settings | {"topics.step": "dense"}, memory="64M").core.topics.is_sparse
    assert "topics.step asks for the dense step" in caplog.text


@pytest.mark.parametrize("texts", [["a b", "", "a b", "a b"], ["a"], [*TRAIN[:21], "", "<unk>"]])
def test_next_to_no_text_gives_no_nan(texts):
    settings = {"topics.n_topics": 2000, "adapters": "mixture,topics,marginals"}
    model = lmadapt_torch.train(texts, set=settings)
    for protocol in ("causal", "self"):
        assert math.isfinite(model.eval(["a b zebra", "", *TEST], protocol=protocol).perplexity)
    assert torch.isfinite(model.topic_weights(["a", ""])).all()


def test_an_option_of_the_dense_step_is_refused_by_name():
    with pytest.raises(LmadaptError, match="sparse step has no learn_priors"):
        trained(SPARSE | {"topics.learn_priors": True})
