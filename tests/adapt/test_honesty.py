"""A perplexity counts only if the probabilities sum to 1 and saw no later text."""

from dataclasses import replace

import pytest
import torch

import lmadapt_torch
from lmadapt_torch.adapt import interpolate, self_evidence
from tests.support.texts import corpus_of, topical_documents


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


@pytest.mark.long
def test_a_long_document_scores_the_same_in_pieces(any_model, monkeypatch):
    texts = ["a1 a2", "\n".join(topical_documents(12, seed=3)), "b1"]
    texts.append(texts[1].replace("\n", " ")[:400])  # one line, which is cut within
    ways = [{}, {"bos": False}, {"adapt_to": texts[:2]}]
    ways += [{"protocol": "self"}] * ("self" in any_model.core.mixers)
    whole = [any_model.score_words(texts, **way).log_probs for way in ways]
    monkeypatch.setattr("lmadapt_torch.adapt.scoring._batch_tokens", lambda *_: (37, None))
    for way, expected in zip(ways, whole, strict=True):
        assert torch.allclose(any_model.score_words(texts, **way).log_probs, expected, atol=1e-4)


def test_self_sums_to_one_given_its_evidence_and_is_labelled(model):
    core, text = model.core, corpus_of([[[3, 9, 4], [9, 20]]])
    evidence, queries = self_evidence(text, core.n_words), core.queries(text)
    mixed = interpolate(core, core.mixers["self"], evidence, queries)
    places, words = torch.cartesian_prod(torch.arange(len(text)), torch.arange(core.n_words)).T
    asked = queries.for_words(places, words.int(), core.background.index)
    probs = replace(mixed, queries=asked, parts=core.propose(evidence, asked, mixed.inferred)).probs
    assert torch.allclose(probs.view(len(text), -1).sum(1), torch.ones(1), atol=1e-4)

    result = model.eval(topical_documents(5, seed=3), protocol="self")
    assert "not a true perplexity" in str(result)
    assert result.as_dict()["true_perplexity"] is False
    assert result.adapters["cache"].weight == 0


def test_a_stored_model_scores_the_same(any_model, tmp_path):
    texts = topical_documents(2, seed=3)
    any_model.save(tmp_path)
    assert torch.equal(
        lmadapt_torch.load(tmp_path, device="cpu").score(texts), any_model.score(texts)
    )
