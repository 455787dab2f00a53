"""Scorers of every kind, and labels that take them through words, notes and phrases."""

import random
from functools import cache

import torch

import lmadapt_torch
from lmadapt_torch.search.scorer import setup
from tests.support.speech import LETTERS
from tests.support.texts import topical_documents

PIECES = ["<pad>", "▁the", "▁of▁the", "▁a", "▁b", "▁ho", "dega", "1", "2", "▁", "<s>", "a"]
PROSE = {"x": "the a1 hodega of the a2 and hodega to the a1", "y": "the b1 of b2 to the hoa and b3"}
TERMS = {"x": "hodega\nhodega1\nhodega b2\nhoa hodega", "y": "hoa\nhoa1\nb1 hoa\nhodega1"}
SAID = ["the a1 b2 of the a1 hodega", "the a1 b1 hoa of the hodega1", "b2 of the a2 hodega the"]
ALL_WEIGHTS = {"static": 0.6, "unigram": -0.1, "words": 0.3, "unknown": -2, "spelling": 0.4}
ALL_WEIGHTS |= {"unk": 0.2, "gain": 0.5, "stress": 0.7, "recalled": 1.1, "terms": 1.3}
ALL_WEIGHTS |= {"term_prior": 0.15, "term_static": 0.25, "term_letters": 0.35, "phrases": 0.9}

# By name: how the model is trained, the labels, and the options of its search.
KINDS = {
    "static": ({"order": 4}, LETTERS, {}),
    "unigram": ({"order": 1}, PIECES, {}),
    "terms": ({}, PIECES, {"doc_notes": TERMS, "weights": ALL_WEIGHTS}),
    "prose": ({}, LETTERS, {"doc_notes": PROSE, "weights": ALL_WEIGHTS | {"hotwords": 0.3}}),
    "shared": ({}, LETTERS, {"doc_notes": PROSE, "adapt_to": ["hodega1\nhoa\nbeta"]}),
    "chars": ({"tokenizer": "chars"}, PIECES, {"doc_notes": PROSE}),
    "hotwords": ({}, PIECES, {"doc_notes": TERMS, "weights": {"hotwords": 0.8, "phrases": 0.6}}),
}


@cache
def _model(**options):
    texts = topical_documents(30, seed=1)
    return lmadapt_torch.train(texts, config="static", device="cpu", **options)


def of_kind(kind, device, monkeypatch):
    """A model on the device, its labels, and the options."""
    training, labels, options = KINDS[kind]
    if kind == "shared":
        monkeypatch.setattr(setup, "MOST_COPIED_TOKENS", 0)
    return _model(**training).to(device), labels, options


def spelling(text, labels):
    """The ids of the longest labels that spell the text."""
    names = [label.replace("|", " ").replace("▁", " ") for label in labels]
    ids = []
    text = f" {text}"
    while text:
        name = max((each for each in names if text.startswith(each)), key=len)
        ids.append(names.index(name))
        text = text[len(name) :]
    return ids


def label_rows(labels, seed):
    """Ids [steps, 6] of the texts as they are, and then of the same with some labels changed."""
    draw = random.Random(seed)
    rows = [spelling(text, labels) for text in SAID]
    rows += [
        [draw.randrange(len(labels)) if draw.random() < 0.2 else n for n in row] for row in rows
    ]
    width = max(map(len, rows))
    return torch.tensor([row + [0] * (width - len(row)) for row in rows]).T.contiguous()


DOCUMENTS = ["x", "y", None, "y", "x", "x"]  # of those rows
