"""What format 1 stored, and what it scored then. These files are never written again."""

import json
from pathlib import Path

import pytest

import lmadapt_torch

FOLDER = Path(__file__).with_name("first_format")
MODELS = ["every-adapter", "kl-buckets", "bm25-online", "keywords", "pieces"]


def answers(text, lists):
    models = {name: lmadapt_torch.load(FOLDER / name) for name in MODELS}
    found = {}
    for name, model in models.items():
        for protocol in ("static", "causal"):
            found[f"{name}, {protocol}"] = model.score(text, protocol=protocol)
        found[f"{name}, given"] = model.score(text, adapt_to=text[:1])
    ranked = {
        "rescored": models["every-adapter"].rescore(lists, weights=FOLDER / "weights.json"),
        "reranked": lmadapt_torch.load_reranker(FOLDER / "reranker").apply(lists),
    }
    found |= {name: result.lists.scores["score"] for name, result in ranked.items()}
    return {name: values.tolist() for name, values in found.items()}


def test_what_the_first_format_stored_scores_the_same():
    stored = json.loads((FOLDER / "answers.json").read_text())
    assert answers(**stored["given"]) == {
        name: pytest.approx(values, abs=1e-3) for name, values in stored["answers"].items()
    }
