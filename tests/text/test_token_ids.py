import random

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.text import (
    Documents,
    SentencePieceSettings,
    Tokenizer,
    Vocabulary,
    encode,
    token_ids,
)
from lmadapt_torch.text.token_ids import StagedText, encode_bytes, encode_strings
from tests.support.systems import identical

RAW = ReadOptions(compose=False)
WHITESPACE = Tokenizer("whitespace")


def messy_lines(seed, count):
    draw = random.Random(seed)
    stems = ["a", "é", "e\u0301", "Б", "wordier", "internationalisation", "\0"]
    specials = ["<s>", "</s>", "<unk>", "", " ", "\t"]

    def word():
        return (
            draw.choice(specials)
            if draw.random() < 0.05
            else f"{draw.choice(stems)}{draw.randrange(400)}"
        )

    return [
        "\n".join(" ".join(word() for _ in range(draw.randrange(9))) for _ in range(5))
        for _ in range(count)
    ]


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("name", ["whitespace", "words", "chars", "sentencepiece"])
@pytest.mark.parametrize("on_cpu", [True, False])
def test_bytes_on_a_device_give_the_ids_of_strings(other_device, monkeypatch, exact, name, on_cpu):
    device = torch.device("cpu") if on_cpu else other_device
    monkeypatch.setattr(token_ids, "_BATCH_BYTES", 500)
    monkeypatch.setattr(token_ids, "_TOKENISED_BYTES", 700)
    blocks = [read_documents(messy_lines(seed, 20 + seed), RAW) for seed in range(8)]
    tokenizer = Tokenizer.fit(name, [blocks[0].lines], SentencePieceSettings(size=60))
    words = wanted_words = Vocabulary.special_tokens()
    for documents in blocks:
        staged = StagedText.of(documents, tokenizer, device).sent(device)
        found, words = encode_bytes(staged, words, device, exact=exact)
        wanted, wanted_words = encode_strings(documents, tokenizer, wanted_words, exact=exact)
        if exact:
            assert list(words) == list(wanted_words)
        assert words.spell(found.words) == wanted_words.spell(wanted.words)
        assert found.offsets.tolist() == wanted.offsets.tolist()


@given(st.lists(st.lists(st.sampled_from(["a", "b", " ", "\n", "\v", "<s>", "</s>"])), min_size=1))
def test_lines_that_were_not_split_give_the_same_sentences(pieces):
    texts = string_array(map("".join, pieces))
    cpu, known = torch.device("cpu"), Vocabulary.special_tokens()
    staged = StagedText.of(Documents.of_lines(texts, ""), WHITESPACE, cpu).sent(cpu)
    found, words = encode_bytes(staged, known, cpu)
    wanted, wanted_words = encode_strings(Documents.of_texts(texts, {}, ""), WHITESPACE, known)
    assert identical(found, wanted) and list(words) == list(wanted_words)


@pytest.mark.parametrize("short", [0, 1 << 20])
def test_empty_documents_and_line_feeds_within_a_line(monkeypatch, short):
    monkeypatch.setattr(token_ids, "_SHORT_TEXT", short)
    lines = Documents.of_lines(string_array(["", "alpha\nbeta gamma", " ", "<s>", "beta", ""]), "")
    text, words = encode(lines, WHITESPACE, Vocabulary.special_tokens(), keep_empty=True)
    assert (
        " ".join(words.spell(text.words)) == "</s> alpha beta gamma </s> </s> </s> beta </s> </s>"
    )
    assert text.offsets.tolist() == [0, 1, 5, 6, 7, 9, 10]
