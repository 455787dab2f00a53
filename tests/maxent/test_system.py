import math

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.lists import noisy_lists, write_records
from tests.support.texts import topical_documents

SETTINGS = {"topics.max_share": 0.5, "maxent.passes": 20}


def labelled(path, count, seed, shift=0):
    texts = enumerate(topical_documents(count, seed))
    return write_records(
        path, [{"text": text, "topic": "abc"[(n + shift) % 3]} for n, text in texts]
    )


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    corpus = labelled(tmp_path_factory.mktemp("maxent") / "train.jsonl", 60, seed=1)
    return lmadapt_torch.train(corpus, config="maxent-topics", set=SETTINGS, device="cpu")


def test_topics_help_by_sentence_by_document_and_by_label(system, tmp_path):
    test = labelled(tmp_path / "test.jsonl", 12, seed=3)
    causal, whole, told = (
        system.eval(test, protocol=name) for name in ("causal", "self", "labels")
    )
    assert told.perplexity == pytest.approx(whole.perplexity)
    assert whole.perplexity < causal.perplexity < 0.9 * causal.static_perplexity
    assert (told.protocol, told.true_perplexity) == ("labels", False)
    misled = system.eval(labelled(tmp_path / "wrong.jsonl", 12, seed=3, shift=1), protocol="labels")
    assert misled.perplexity > 1.5 * told.perplexity
    with pytest.raises(LmadaptError, match='no document has a "topic"'):
        system.eval(["a1"], protocol="labels")


def test_a_sentence_takes_its_topic_from_a_window_or_has_the_null_topic(system):
    def last(before):
        return float(system.score([f"{before}a1 a2"])[-1])

    null = last("")
    assert last("b1 b2\n") < null < last("a3 a4\n")
    assert last("a3 a4\n" + "the\n" * 63) == pytest.approx(last("a3 a4\n"))
    assert last("a3 a4\n" + "the\n" * 64) == pytest.approx(null)


def test_word_classes_share_out_the_perplexity(system):
    result = system.eval(topical_documents(12, seed=3))
    classes = result.word_classes
    logs = sum(words.tokens * math.log(words.perplexity) for words in classes.values())
    assert math.exp(logs / (result.tokens - result.oov)) == pytest.approx(result.perplexity)
    gains = {name: words.perplexity / words.static_perplexity for name, words in classes.items()}
    assert gains["topic"] < 0.9 * gains["stop"]


def test_the_export_for_one_topic_is_exact(system, tmp_path):
    notes, texts = ["a1 a2 a3 new a4"], topical_documents(6, seed=3)
    system.export(tmp_path / "a.arpa", adapt_to=notes)
    exported = lmadapt_torch.load(tmp_path / "a.arpa", device="cpu").score_words(texts).log_probs
    assert torch.allclose(exported, system.score_words(texts, adapt_to=notes).log_probs, atol=2e-4)


def test_it_rescores(system):
    result = system.rescore(noisy_lists(20, seed=5), tune=noisy_lists(20, seed=4))
    assert result.wer < result.static_wer


@pytest.mark.parametrize("texts", [["a"], ["a b", ""], ["<unk>", "<unk>"]])
@pytest.mark.parametrize("trainer", ["lbfgs", "minibatch", "gis"])
def test_tiny_corpora_give_no_nan(texts, trainer):
    model = lmadapt_torch.train(
        texts, config="maxent-topics", set={"maxent": {"trainer": trainer, "passes": 5}}
    )
    assert math.isfinite(model.eval(["a b zebra\nzebra"]).perplexity_with_oov)


@pytest.mark.long
@pytest.mark.parametrize("trainer", ["lbfgs", "minibatch", "gis"])
def test_training_agrees_with_the_cpu(other_device, tmp_path, trainer):
    corpus = labelled(tmp_path / "train.jsonl", 21, seed=1)
    settings = {
        "maxent": {"trainer": trainer, "passes": 3, "l1": 0.3, "l2": 0.3},
        "mixer.protocols": ["causal", "self"],
    }
    there, here = (
        lmadapt_torch.train(
            corpus, dev=corpus, config="maxent-topics", set=SETTINGS | settings, device=device
        )
        for device in (other_device, "cpu")
    )
    for protocol in ("causal", "labels"):
        results = [model.eval(corpus, protocol=protocol).perplexity for model in (there, here)]
        assert results[0] == pytest.approx(results[1], rel=1e-3)
