import random

import pytest
import torch

from lmadapt_torch.text import Tokenizer, Vocabulary, encode, read_documents


def messy_lines(seed, count):
    draw = random.Random(seed)
    stems = ["a", "é", "wordier", "internationalisation", "\0"]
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
def test_looking_words_up_on_a_device_gives_the_ids_of_the_host(other_device, monkeypatch, exact):
    tokenizer = Tokenizer("whitespace")
    known = encode(read_documents(messy_lines(0, 120)), tokenizer, Vocabulary.special_tokens())[1]
    documents = read_documents(messy_lines(1, 200))
    monkeypatch.setattr("lmadapt_torch.text.token_ids._BATCH_BYTES", 500)
    found, words = encode(documents, tokenizer, known, exact=exact, device=other_device)
    assert list(known._finders) == [other_device]
    monkeypatch.setattr("lmadapt_torch.text.token_ids._FEW_WORDS", 1 << 30)
    wanted, wanted_words = encode(documents, tokenizer, known, exact=exact)
    assert list(words) == list(wanted_words) and len(words) > len(known)
    assert torch.equal(found.words, wanted.words) and torch.equal(found.offsets, wanted.offsets)
