"""Made-up output of a CTC recogniser, and the slow twin of decoding it."""

import json
import math
import random
from collections import defaultdict
from itertools import groupby, product

import numpy as np
import torch

from tests.support.texts import topical_documents

LETTERS = ["<pad>", "|", *"abcdefghmnotx0123456789Z"]
EXACT = {"static": 1, "gain": 1, "unk": 1}  # weights that give the model's log probability


def spoken(text, labels=LETTERS, confusions=None, doubt=2.0):
    """Log probabilities for which each letter is sure, unless confusions has a likelier one.

    Its keys are places in the text. A letter takes two frames, and a blank follows it.
    """
    blank, frames = labels.index("<pad>"), []
    for place, letter in enumerate(text.replace(" ", "|")):
        row = torch.full((len(labels),), -30.0)
        row[labels.index(letter)] = 0
        if place in (confusions or {}):
            row[labels.index(confusions[place])] = doubt / 2
        frames += [row, row, torch.full_like(row, -30).index_fill(0, torch.tensor(blank), 0)]
    return torch.stack(frames).log_softmax(1) if frames else torch.zeros(0, len(labels))


def noisy_speech(n_documents, seed):
    """Scores and references by id. The first letter of some words sounds like another topic's."""
    draw, scores, references = random.Random(seed), {}, {}
    for number, document in enumerate(topical_documents(n_documents, seed, n_sentences=12)):
        for line, text in enumerate(document.split("\n")):
            starts = [n for n in range(len(text) - 1) if text[n] in "abc" and text[n + 1].isdigit()]
            wrong = {
                n: draw.choice("abc".replace(text[n], "")) for n in starts if draw.random() < 0.2
            }
            scores[f"d{number}-{line}"] = spoken(text, confusions=wrong, doubt=0.6)
            references[f"d{number}-{line}"] = text
    return scores, references


def label_sequences(log_probs, blank):
    """The probability of each sequence of labels, summed over every alignment."""
    totals, table = defaultdict(float), log_probs.exp().tolist()
    for path in product(range(log_probs.shape[1]), repeat=len(table)):
        labels = tuple(label for label, _ in groupby(path) if label != blank)
        totals[labels] += math.prod(row[label] for row, label in zip(table, path, strict=True))
    return totals


def write_speech(folder, n_documents):
    """scores/, vocab.json and text. Returns the references."""
    scores, references = noisy_speech(n_documents, seed=9)
    (folder / "scores").mkdir()
    np.savez(
        folder / "scores" / "all.npz", **{key: frames.numpy() for key, frames in scores.items()}
    )
    (folder / "vocab.json").write_text(json.dumps({label: n for n, label in enumerate(LETTERS)}))
    (folder / "text").write_text("".join(f"{key} {text}\n" for key, text in references.items()))
    return references
