"""Notices for the mistakes that ruin results quietly."""

import pytest

import lmadapt_torch
from tests.support.texts import topical_documents

TRAIN, TEST = topical_documents(60, seed=1), topical_documents(3, seed=3)
PROSE = ["Yes, he said. Then, after a while, she left; nobody knew why."]
CHINESE = ["今天的会议讨论了明年的经济发展计划\n我们都认为这个计划非常重要"]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ([text.upper() for text in TEST], "letter case"),
        ([text.replace(" ", ", ") for text in TEST], "punctuation"),
        (CHINESE, "not split into words"),
        ([text.replace(" ", "\N{NO-BREAK SPACE}") for text in TEST], "no-break"),
        (["wholly other words fill this short line here"], "same language"),
    ],
)
def test_many_unknown_words_come_with_their_likely_cause(model, caplog, texts, cause):
    model.eval(texts)
    (message,) = [line for line in caplog.messages if "the model lacks" in line]
    assert cause in message


def test_sound_text_gets_no_notice(model, caplog):
    model.eval(TEST)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("texts", "tokenizer", "advice"),
    [
        (PROSE, "whitespace", "--tokenizer words"),
        (CHINESE, "whitespace", "--tokenizer chars"),
        (PROSE, "words", None),
        (CHINESE, "chars", None),
        (TRAIN, "whitespace", None),
    ],
)
def test_a_tokenizer_that_does_not_suit_the_text(caplog, texts, tokenizer, advice):
    lmadapt_torch.train(texts, config="static", tokenizer=tokenizer)
    assert advice in caplog.text if advice else "--tokenizer" not in caplog.text


def test_test_documents_that_were_in_training(model_folder, caplog):
    lmadapt_torch.load(model_folder).eval([TRAIN[4], *TEST, TRAIN[40]])
    assert "2 of the 5 document(s) of the given text also appear in the training" in caplog.text
