"""Without dev text, the final fit goes on from the one that held documents out."""

import torch

import lmadapt_torch
from lmadapt_torch.topics.lda_training import LdaTrainer
from tests.support.texts import topical_documents

SETTINGS = {"topics.n_topics": 3, "topics.max_share": 0.5, "mixer.kind": "em"}


def test_the_second_fit_is_brief_and_finds_the_topics_of_a_whole_one(monkeypatch):
    texts, passes, one_pass = topical_documents(60, seed=1), [], LdaTrainer._pass
    whole = lmadapt_torch.train(texts, dev=topical_documents(9, seed=2), set=SETTINGS)
    monkeypatch.setattr(
        LdaTrainer, "_pass", lambda *given: passes.append(given[1]) or one_pass(*given)
    )
    model = lmadapt_torch.train(texts, set=SETTINGS)
    config = model.config
    once = config.topics.warm_passes + config.topics.passes + config.classes.passes
    assert passes.count(0) == 4 and once < len(passes) < 1.2 * once
    found, wanted = (each.core.topics.word_probs.T for each in (model, whole))
    assert torch.cdist(wanted, found, p=1).amin(1).max() < 0.1
    test = topical_documents(5, seed=3)
    assert model.score(test, protocol="static").equal(whole.score(test, protocol="static"))
