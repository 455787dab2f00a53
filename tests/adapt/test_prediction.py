"""Streams and next-word distributions give what batch scoring gives."""

import pytest
import torch
from torch.testing import assert_close

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.adapt import AdaptiveModel
from tests.support.texts import topical_documents

DOCUMENT = topical_documents(1, seed=3, n_sentences=14)[0]
SENTENCES = DOCUMENT.split("\n")
CLOSE = {"atol": 1e-4, "rtol": 1e-4}


def test_a_stream_agrees_with_batch_scoring(any_model):
    stream = any_model.stream()
    fed = torch.cat([stream.feed(sentence) for sentence in SENTENCES])
    assert_close(fed, any_model.score_words([DOCUMENT]).log_probs, **CLOSE)


def test_a_stream_weighs_candidates_without_taking_them_in(any_model):
    stream, candidates = any_model.stream(SENTENCES[:5]), ["Zoe a1 Zoe", SENTENCES[5]]
    fork = stream.copy()
    fork.feed("b1 b2 b3")
    documents = ["\n".join([*SENTENCES[:5], last]) for last in candidates]
    expected = [any_model.score([text], protocol="causal")[-1] for text in documents]
    for _ in range(2):
        assert_close(stream.score(candidates), torch.stack(expected), **CLOSE)


def test_a_stream_predicts_what_it_then_scores(any_model):
    stream, words = any_model.stream(SENTENCES[:6]), ["name3x0", "a1", "of", "a1", "name3x0"]
    table = stream.next_log_probs([" ".join(words[:n]) for n in range(len(words) + 1)])
    assert table.shape == (6, len(stream.vocabulary))
    assert_close(table.exp().sum(1), torch.ones(6), **CLOSE)
    ids = [stream.vocabulary.index(word) for word in [*words, "</s>"]]
    assert_close(table[range(6), ids], stream.feed(" ".join(words)), **CLOSE)


@pytest.mark.parametrize("protocol", ["static", "causal", "given"])
def test_next_log_probs_agree_with_scores(any_model, protocol):
    if protocol != "static" and not any_model.config.adapters:
        pytest.skip("a static model has one protocol")
    options = {"protocol": protocol, "adapt_to": ["Zoe b1 b2"] if protocol == "given" else None}
    contexts = ["", "the a1", "Zoe of a2\n", "a1 Zoe\nof a1 Zoe"]
    table = any_model.next_log_probs(contexts, **options)
    assert table.shape == (4, len(any_model.vocabulary))
    assert_close(table.exp().sum(1), torch.ones(4), **CLOSE)
    for row, context in zip(table, contexts, strict=True):
        scored = any_model.score_words([f"{context} the"], **options).log_probs[-2]
        assert_close(row[any_model.vocabulary.index("the")], scored, **CLOSE)


@pytest.mark.parametrize(
    ("tokenizer", "context", "word"), [("chars", "a ", "b"), ("words", "Go. ", "A")]
)
def test_a_context_is_read_as_unfinished(tokenizer, context, word):
    model = lmadapt_torch.train(["a b\ngo on"], config="static", tokenizer=tokenizer)
    predicted = model.next_log_probs([context])[0, model.vocabulary.index(word.lower())]
    assert_close(predicted, model.score_words([context + word]).log_probs[-2])


def test_a_new_name_becomes_predictable(model):
    first, again = model.score_words(["the Zoe of Zoe"]).log_probs[[1, 3]]
    assert again > first + 2
    assert model.score(["Zoe"], adapt_to=["a1 a2 Zoe of the a3"]) > model.score(["Zoe"]) + 2


def test_one_string_is_not_taken_for_a_list(model):
    with pytest.raises(LmadaptError, match="list of strings"):
        model.next_log_probs("the a1")


@pytest.mark.parametrize("notes", [None, ["Zoe b1 b2 of the Zoe"]])
def test_every_next_word_has_the_probability_that_scoring_gives(any_model, notes):
    if notes and not any_model.config.adapters:
        pytest.skip("a static model has one protocol")
    words, contexts = any_model.vocabulary[3:], [f"{DOCUMENT}\nthe a1", "of"]
    texts = [f"{context} {word}" for context in contexts for word in words]
    scored = any_model.score_words(texts, adapt_to=notes)
    ends = torch.tensor([len(text.split()) + text.count("\n") + 1 for text in texts]).cumsum(0)
    expected = scored.log_probs[ends - 2].view(len(contexts), -1)
    assert_close(any_model.next_log_probs(contexts, adapt_to=notes)[:, 3:], expected, **CLOSE)


def test_a_long_stream_agrees_with_batch_scoring_and_seldom_infers(model, monkeypatch):
    sentences, calls = topical_documents(1, seed=4, n_sentences=150)[0].split("\n"), []
    expected = model.score_words(["\n".join(sentences)]).log_probs
    stream, infer = model.stream(), AdaptiveModel.infer
    fed = [stream.feed("\n".join(sentences[:60]))]
    monkeypatch.setattr(AdaptiveModel, "infer", lambda *given: calls.append(1) or infer(*given))
    fed += [stream.feed(sentence) for sentence in sentences[60:]]
    assert_close(torch.cat(fed), expected, **CLOSE)
    assert 0 < len(calls) <= len(expected) // model.config.causal.longest
