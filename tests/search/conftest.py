import re

import pytest

import lmadapt_torch

TEXT = ["ab a b\nb ba ab\na a ab", "ba b a\nab ab\nbab a", "a b ab\nb b\nba ba a"] * 8
SMALL = {"topics.n_topics": 2, "classes.n_classes": 2, "mixer.epochs": 2, "topics.warm_passes": 4}


@pytest.fixture(scope="session")
def tiny():
    """Models of a language with two letters, by their units."""

    def trained(texts, **options):
        return lmadapt_torch.train(texts, dev=texts[:3], set=SMALL, device="cpu", **options)

    splits = {"a": "▁a", "b": "▁a a", "ab": "▁a b", "ba": "▁ba", "bab": "▁ba b"}
    pieces = [re.sub("[ab]+", lambda word: splits[word[0]], text) for text in TEXT]
    return {
        "words": trained(TEXT),
        "chars": trained(TEXT, tokenizer="chars"),
        "pieces": trained(pieces),
    }
