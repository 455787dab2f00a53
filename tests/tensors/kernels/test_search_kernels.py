"""The kernels of the scorer and of the CTC search give what their twins do, and compile."""

import json
import lzma
from contextlib import contextmanager

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import lmadapt_torch
from lmadapt_torch.search.ctc import beam_search
from lmadapt_torch.search.scorer.state import LOOKAHEAD, NODE
from lmadapt_torch.tensors.kernels.dispatch import DISPATCHER, kernel_of
from tests.support.scorers import DOCUMENTS, KINDS, SAID, label_rows, of_kind, spelling


@contextmanager
def running(monkeypatch, launch):
    """Within it, `launch` is called with the twin and the arguments of each of these kernels."""

    def call(twin, *args):
        return launch(twin, *args) if ".search." in twin.__module__ else twin(*args)

    with monkeypatch.context() as patch:
        patch.setattr(DISPATCHER, "call", call)
        yield


def kernel(twin, *args):
    return kernel_of(twin)(*args)


def only_twin(twin, *args):
    return twin(*args)


def unsure_speech(labels, seed):
    """Scores by id, of unequal lengths, in which most frames have several likely labels."""
    draw = torch.Generator().manual_seed(seed)
    scores = {"x-0": torch.zeros(0, len(labels))}
    for name, text in zip(["x-1", "y-0"], [SAID[0][10:], SAID[1][:9]], strict=True):
        ids = torch.tensor([each for label in spelling(text, labels) for each in (label, 0)])
        noise = torch.randn((len(ids), len(labels)), generator=draw) * 8
        leads = torch.rand((len(ids), 1), generator=draw)  # Exact ties may be broken either way.
        scores[name] = noise.scatter(1, ids[:, None], noise.amax(1, keepdim=True) + leads)
    return scores


@pytest.mark.kernel
@pytest.mark.parametrize("kind", KINDS)
def test_a_scorer_step_equals_its_twin(kind, kernel_device, monkeypatch):
    model, labels, options = of_kind(kind, kernel_device, monkeypatch)
    scorer = model.scorer(labels, **options)
    state = scorer.start(DOCUMENTS)
    for column in label_rows(labels, 0).to(kernel_device):
        with running(monkeypatch, kernel):
            found, scores = scorer(state, column)
        with running(monkeypatch, only_twin):
            state, expected = scorer(state, column)
        assert found[:, NODE:].equal(state[:, NODE:])
        assert_close(*(each[:, : LOOKAHEAD + 1].view(torch.float32) for each in (found, state)))
        assert_close(scores, expected, atol=1e-4, rtol=1e-5)


def assert_same_lists(found, expected):
    assert found.lists.texts.to_pylist() == expected.lists.texts.to_pylist()
    for name, scores in expected.lists.scores.items():
        np.testing.assert_allclose(found.lists.scores[name], scores, atol=2e-3)
    for name, words in expected.words.items():
        assert [word[:3] for word in found.words[name]] == [word[:3] for word in words]


@pytest.mark.kernel
@pytest.mark.parametrize(("kind", "beam"), [*((kind, 12) for kind in KINDS), ("static", 40)])
def test_a_search_equals_its_twin(kind, beam, kernel_device, monkeypatch):
    model, labels, options = of_kind(kind, kernel_device, monkeypatch)
    if beam > 32:  # so that one launch recombines several times, as on a GPU
        monkeypatch.setattr(beam_search, "_STRETCH", 48)
    results = []
    for launch in (kernel, only_twin):
        with running(monkeypatch, launch):
            scores = unsure_speech(labels, 0)
            results.append(
                model.decode(scores, labels=labels, beam=beam, doc_pattern="(.)-", **options)
            )
    assert len(results[0].lists.texts) > 2 * len(scores)
    assert_same_lists(*results)


@pytest.mark.kernel
def test_a_live_search_goes_on_from_a_kernels_beam(kernel_device, monkeypatch):
    model, labels, _ = of_kind("prose", kernel_device, monkeypatch)
    frames = unsure_speech(labels, 1)["y-0"]
    results = []
    for launch in (kernel, only_twin):
        with running(monkeypatch, launch):
            decoder = model.decoder(labels, adapt_to=[SAID[1]], beam=8)
            texts = [decoder.feed(chunk) for chunk in frames.split(7)]
            results.append((texts, [word[:3] for word in decoder.finish()]))
    assert results[0] == results[1]


@pytest.mark.kernel
@pytest.mark.parametrize("has_notes", [False, True])
def test_real_speech_gets_the_twins_texts(shared, has_notes, kernel_device, monkeypatch):
    folder = shared / "data/librispeech-speech"
    with lzma.open(folder / "notes.jsonl.xz") as file:
        notes = {record["id"]: record["text"] for record in map(json.loads, file)}
    path = min(path for path in (folder / "dev").glob("*.npz") if path.stem in notes)
    scores = dict(sorted(np.load(path).items(), key=lambda each: len(each[1]))[:2])
    others = [text for name, text in notes.items() if name != path.stem]
    model = lmadapt_torch.train(others, config="static", device="cpu").to(kernel_device)
    options = {
        "labels": folder / "labels.json",
        "adapt_to": [notes[path.stem]] if has_notes else None,
    }
    results = []
    for launch in (kernel, only_twin):
        with running(monkeypatch, launch):
            results.append(model.decode(scores, **options))
    assert_same_lists(*results)


@pytest.mark.compiles
@pytest.mark.parametrize("kind", ["static", "unigram", "shared", "chars", "hotwords"])
def test_they_compile(kind, compiled, monkeypatch):
    def compile_too(twin, *args):
        kernel(twin, *args)
        return twin(*args)

    model, labels, options = of_kind(kind, "cpu", monkeypatch)
    scorer = model.scorer(labels, **options)
    with running(monkeypatch, compile_too):
        scorer(scorer.start(2), torch.tensor([1, 2]))
        model.decode(unsure_speech(labels, 0), labels=labels, doc_pattern="(.)-", **options)
    assert {each.name for each in compiled} == {"_step", "_take_steps"}
