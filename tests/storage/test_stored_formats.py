"""What each format stored, and what it scored then. These files are never written again."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import lmadapt_torch
from lmadapt_torch.cli import main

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


@pytest.mark.parametrize("name", MODELS)
def test_compile_saves_it_in_the_current_format(name, tmp_path):
    arguments = ["compile", str(FOLDER / name), "-o", str(tmp_path / "new")]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    text = json.loads((FOLDER / "answers.json").read_text())["given"]["text"]
    old, new = (lmadapt_torch.load(folder) for folder in (FOLDER / name, tmp_path / "new"))
    assert new.score(text).tolist() == pytest.approx(old.score(text).tolist(), abs=1e-4)
    assert json.loads((tmp_path / "new/model.json").read_text())["version"] == 2
    sizes = [
        (at / "tensors-a.safetensors").stat().st_size for at in (FOLDER / name, tmp_path / "new")
    ]
    assert sizes[1] < sizes[0]


@pytest.mark.parametrize("name", ["default", "papers"])
def test_what_the_second_format_stored_scores_the_same(name):
    folder = FOLDER.with_name("second_format")
    stored = json.loads((folder / "answers.json").read_text())
    found = lmadapt_torch.load(folder / name).score(stored["text"]).tolist()
    assert found == pytest.approx(stored[name], abs=1e-3)
