"""Work that would not fit on a device, with the simulated one capped."""

import json
import lzma

import numpy as np
import pytest
import torch

import lmadapt_torch
from lmadapt_torch.storage import codec
from tests.support.simulated_device import MEMORY, simulated_device
from tests.support.speech import LETTERS, spoken
from tests.support.systems import SMALL

CAP = 12 << 20
QUICK = SMALL | {"mixer.kind": "em", "classes.n_classes": 4, "topics.warm_passes": 2}


def zipfian(n_documents, seed, n_sentences=100):
    words = np.random.default_rng(seed).zipf(1.15, (n_documents, n_sentences, 10)) % 1500
    return ["\n".join(" ".join(f"a{n}" for n in line) for line in text) for text in words.tolist()]


def stored_bytes(model):
    return sum(tensor.nbytes for tensor in codec.encode(model)[1].values())


@pytest.fixture(scope="module")
def large():
    return lmadapt_torch.train(zipfian(220, 1), dev=zipfian(2, 2), order=4, set=QUICK, device="cpu")


def test_the_device_counts_live_bytes_and_refuses_too_many():
    with simulated_device(1000) as device:
        before = MEMORY.memory_allocated(device)
        view = torch.zeros(200, device=device)[:1]
        assert MEMORY.memory_allocated(device) - before == 800
        with pytest.raises(torch.OutOfMemoryError):
            torch.zeros(100, device=device)
        del view
        torch.zeros(100, device=device)


@pytest.mark.long
def test_training_a_model_that_is_larger_than_the_device(large):
    assert stored_bytes(large) > CAP
    with simulated_device(CAP) as device:
        there = lmadapt_torch.train(
            zipfian(220, 1), dev=zipfian(2, 2), order=4, set=QUICK, device=device
        )
        assert there.core.background.is_split
        found = there.eval(zipfian(2, 3)).perplexity
    assert found == pytest.approx(large.eval(zipfian(2, 3)).perplexity, rel=0.005)


@pytest.mark.long
def test_training_more_topics_than_dense_matrices_on_the_device_could_hold():
    settings = {"adapters": "mixture", "topics.n_topics": 2500, "topics.warm_passes": 3}
    settings |= {"topics.passes": 2, "mixer.kind": "em", "mixer.protocols": ["causal"]}
    options = {"dev": zipfian(2, 2, 10), "order": 2, "set": settings}
    train, test = zipfian(2500, 1, 5), zipfian(2, 3, 10)
    with simulated_device(CAP) as device:
        there = lmadapt_torch.train(train, device=device, **options)
        assert 4 * len(there.core.topics.words) * len(there.core.topics.shares) > CAP
        found = there.eval(test).perplexity
    here = lmadapt_torch.train(train, device="cpu", **options)
    assert found == pytest.approx(here.eval(test).perplexity, rel=0.005)


@pytest.mark.long
def test_scoring_and_decoding_with_the_tables_on_the_host(large, tmp_path):
    texts, notes = [*zipfian(1, 3), " ".join(zipfian(4, 4)).replace("\n", " ")], zipfian(1, 5, 20)
    frames = {
        str(n): spoken(line)
        for n, line in enumerate(line[:12].strip() for line in notes[0].split("\n")[:12])
    }

    def answers(model):
        found = [
            model.score(texts, protocol="static"),
            model.score(texts),
            model.score(texts, adapt_to=notes),
            model.next_log_probs(["a1 a2"], protocol="static").exp(),
            model.next_log_probs(["a1 a2"], adapt_to=notes).exp(),
        ]
        decoded = model.decode(
            frames, labels=LETTERS, doc_notes=dict(zip(frames, zipfian(12, 6), strict=True))
        )
        return [each.cpu() for each in found], decoded.best

    large.save(tmp_path / "model")
    with simulated_device(CAP) as device:
        there = lmadapt_torch.load(tmp_path / "model", device=device)
        assert there.core.background.is_split
        scores, best = answers(there)
    expected = answers(large)
    torch.testing.assert_close(scores, expected[0], rtol=1e-4, atol=1e-6)
    assert best == expected[1]


@pytest.mark.long
def test_an_arpa_file_that_is_larger_than_the_device(large, tmp_path):
    large.export(tmp_path / "a.arpa")
    text, results = zipfian(1, 3, 10), []
    with simulated_device(CAP) as device:
        for place in (device, "cpu"):
            model = lmadapt_torch.load(tmp_path / "a.arpa", device=place)
            results.append(
                [model.eval(text).perplexity, model.eval(text, adapt_to=text).perplexity]
            )
            assert model.core.background.is_split == (place is device)
    assert results[0] == pytest.approx(results[1], rel=1e-4)


@pytest.mark.slow
def test_ten_thousand_topics_of_the_books_under_a_gigabyte(shared):
    with lzma.open(shared / "data/books/train.jsonl.xz") as file:
        books = [json.loads(line)["text"] for line in file]
    settings = {"adapters": "mixture", "topics.n_topics": 10_000, "mixer.protocols": ["causal"]}
    with simulated_device(10**9) as device:
        model = lmadapt_torch.train(
            books[:-60], dev=books[-60:-20], config="static", set=settings, device=device
        )
        result = model.eval(books[-20:])
    assert len(model.core.topics.shares) == 10_000
    assert result.perplexity < result.static_perplexity


@pytest.mark.slow
def test_the_books_under_a_gigabyte(shared):
    speech = shared / "data/librispeech-speech"
    with lzma.open(shared / "data/books/train.jsonl.xz") as file:
        books = [json.loads(line)["text"] for line in file]
    line = " ".join(books[:500]).replace("\n", " ")
    with simulated_device(10**9) as device:
        model = lmadapt_torch.train(books[:-60], dev=books[-60:], order=4, device=device)
        assert model.core.background.is_split
        assert bool(model.score([line]).isfinite().all())
        result = model.decode(
            speech / "test",
            labels=speech / "labels.json",
            doc_notes=speech / "notes.jsonl.xz",
            doc_pattern=r"(.*)-\d+",
            references=speech / "references.txt",
        )
    assert result.wer < result.greedy_wer
