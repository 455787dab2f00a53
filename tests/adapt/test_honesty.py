"""A perplexity counts only if the probabilities sum to 1 and saw no later text."""

import pytest
import torch

import lmadapt_torch
from tests.support.texts import topical_documents

CONFIGS = {
    "static": {"adapters": []},
    "topics": {"adapters": ["topics"]},
    "cache": {"adapters": ["cache"], "cache.half_lives": [5], "cache.order": 4},
    "default": {},
    "order 1": {"order": 1},
    "order 5": {"order": 5},
    "with unk": {"vocabulary.size": 40},
}


@pytest.fixture(scope="module", params=CONFIGS)
def any_model(request):
    settings = {"topics.n_topics": 3, **CONFIGS[request.param]}
    return lmadapt_torch.train(topical_documents(30, 1), dev=topical_documents(30, 2), set=settings)


@pytest.mark.parametrize("before", ["", "the a1", "a1 a2 Zoe of\nthe a3 <unk> Zoe a1\nthe a3"])
def test_probabilities_sum_to_one(any_model, before):
    words = [word for word in any_model.vocabulary if word not in ("<s>", "</s>")]
    if "cache" in any_model.config.adapters:
        words += set(before.split()) - set(words)
    scores = list(any_model.score_words([f"{before} {word}" for word in ["", *words]]))
    lines = before.count("\n") + 1
    ended, *continued = scores[lines - 1 :: lines]
    log_probs = [ended.log_probs[-1], *(sentence.log_probs[-2] for sentence in continued)]
    assert float(torch.tensor(log_probs).exp().sum()) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("kept", [1, 3, 4, 8, 15, 33])
def test_later_text_changes_no_earlier_score(any_model, kept):
    first, other = (text.replace("\n", " \n ").split(" ") for text in topical_documents(2, seed=3))
    original = any_model.score_words([" ".join(first)]).log_probs
    changed = any_model.score_words([" ".join(first[:kept] + other), " ".join(first)]).log_probs
    assert torch.allclose(original[:kept], changed[:kept], atol=1e-5)
    assert not torch.allclose(original[kept : kept + 9], changed[kept : kept + 9], atol=1e-5)
    assert torch.allclose(original, changed[-len(original) :], atol=1e-5)  # nor do other documents


def test_a_long_document_scores_the_same_in_pieces(any_model, monkeypatch):
    texts = ["a1 a2", "\n".join(topical_documents(12, seed=3)), "b1"]
    whole = any_model.score_words(texts).log_probs
    monkeypatch.setattr("lmadapt_torch.adapt.scoring.batch_size", lambda *_: 20)
    assert torch.allclose(any_model.score_words(texts).log_probs, whole, atol=1e-4)
