"""--archive, in each command that has it."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.cli import main
from tests.support.speech import LETTERS, spoken
from tests.support.texts import topical_documents

OWN = "the bedeth of x1 and x2\nx3 to the bedeth\nx1 x2 x3 bedeth"
ARCHIVE = [*topical_documents(9, seed=5), OWN]
SAID = {"d-0": "x1 and x2 to x3", "d-1": "the bedeth of x1"}


def decode(model, **options):
    scores = {"d-0": spoken(SAID["d-0"]), "d-1": spoken(SAID["d-1"], confusions={8: "d"})}
    return model.decode(scores, labels=LETTERS, doc_pattern="d", **options)


@pytest.mark.parametrize("preset", [None, "default", "retrieval-dynamic"])
def test_decoding_finds_its_notes(model, preset, tmp_path):
    assert decode(model).best != SAID and decode(model).retrieved is None
    page = tmp_path / "page.html"
    result = decode(model, archive=ARCHIVE, archive_preset=preset, report=page)
    assert result.best == SAID
    first = json.loads(json.dumps(result.as_dict()))["retrieved"]["d"][0]
    assert (first["doc"], first["source"], first["weight"]) == ("9", None, 1)
    assert "retrieved" in str(result) and "served as notes" in page.read_text("utf-8")


def test_it_combines_with_notes_and_with_tuning(model):
    scores = {"d-0": spoken("x1 x2 mahogem", confusions={12: "n"})}
    options = {"labels": LETTERS, "archive": ARCHIVE, "doc_pattern": "d"}
    assert model.decode(scores, **options).best == {"d-0": "x1 x2 mahogen"}
    assert model.decode(scores, adapt_to=["mahogem"], **options).best == {"d-0": "x1 x2 mahogem"}
    tune = {name: spoken(text) for name, text in SAID.items()}
    assert decode(model, archive=ARCHIVE, tune=tune, references=SAID).wer == 0


def test_where_nothing_fits_the_first_pass_serves(model):
    texts = {"d-0": "the mahogem of a1", "d-1": "to the mahogem", "d-2": "and mahogem"}
    scores = {name: spoken(text) for name, text in texts.items()}
    scores["d-2"] = spoken(texts["d-2"], confusions={10: "n"})
    result = model.decode(scores, labels=LETTERS, doc_pattern="d", archive=["other words"])
    assert (result.best, result.retrieved) == (texts, {"d": []})
    assert "no document of the archive fits" in str(result)


@pytest.mark.parametrize("protocol", ["static", "causal"])
def test_protocols_that_may_not_see_the_whole_first_pass(model, protocol):
    with pytest.raises(LmadaptError, match="takes no --archive"):
        decode(model, archive=ARCHIVE, protocol=protocol)


def test_rescoring_finds_its_notes(model):
    hyps = [{"text": "the bededh of x1", "score": 0}, {"text": SAID["d-1"], "score": -0.5}]
    lists = [
        {"id": "d-0", "doc": "d", "hyps": [{"text": SAID["d-0"], "score": 0}]},
        {"id": "d-1", "doc": "d", "hyps": hyps},
    ]
    assert model.rescore(lists).best != SAID
    result = model.rescore(lists, archive=ARCHIVE)
    assert (result.best, result.retrieved["d"][0].doc) == (SAID, "9")


def test_correcting_from_a_folder_that_holds_the_transcript_too(tmp_path, monkeypatch):
    pytest.importorskip("jellyfish")
    monkeypatch.chdir(tmp_path)
    Path("work").mkdir()
    Path("work/platform.md").write_text(
        "# Logs\n\nKubernetes sends telemetry to Grafana dashboards."
    )
    Path("work/garden.txt").write_text("The Grafanas prune the wisteria and the clematis.")
    heard = "The telemetry of Kubernetes goes to the dashboards in graph ana.\n"
    Path("work/talk.txt").write_text(heard)

    def run(*more):
        words = ["correct", "work/talk.txt", "--archive", "work", "--device", "cpu", *more]
        return CliRunner().invoke(main, words, catch_exceptions=False)

    result = run()
    assert result.stdout == heard.replace("graph ana", "Grafana")
    assert "retrieved: 1 document(s): platform.md" in result.stderr
    record = json.loads(run("--json").stdout)
    assert [each["source"] for each in record["retrieved"]["talk"]] == ["work/platform.md"]
    assert record["changes"][0]["source"] == "work/platform.md"
    assert "the output would replace it" in run("-o", "work/garden.txt").stderr
    other = lmadapt_torch.correct(["We had tea in graph ana."], archive=Path("work/garden.txt"))
    assert (other.changes, other.retrieved) == ({"0": []}, {"0": []})


def test_a_first_pass_without_words(model):
    result = model.decode({"a": spoken(""), "b": spoken(" ")}, labels=LETTERS, archive=ARCHIVE)
    assert (result.best, result.retrieved) == ({"a": "", "b": ""}, {"a": [], "b": []})
    lists = [{"id": "a", "hyps": [{"text": "", "score": 0}]}]
    found = model.rescore(lists, archive=ARCHIVE, archive_preset="retrieval-dynamic")
    assert found.retrieved == {"a": []}
    assert lmadapt_torch.correct(["", "..."], archive=ARCHIVE).retrieved == {"0": [], "1": []}
