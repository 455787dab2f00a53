"""KenLM's binary files, against the ARPA files that they were built from, and against KenLM."""

import gzip
import math
import pickle
import random
import struct
from pathlib import Path

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.ngram.kenlm.probing import WIDEST_WINDOW, ProbingTable
from tests.support.speech import LETTERS, spoken
from tests.support.texts import topical_documents

FILES = Path(__file__).with_name("files")
FORMS = ["probing", "trie", "quantised", "compressed", "both"]
NAMES = [f"{model}.{form}" for model in ("whole", "pruned") for form in FORMS] + ["whole.crowded"]
TEXTS = [*topical_documents(3, 1, n_sentences=5), *topical_documents(40, 2), "zebra a1 <unk>"]
SENTENCES = "\n".join(TEXTS).splitlines()


def load(name, **options):
    return lmadapt_torch.load(FILES / name, **{"device": "cpu"} | options)


@pytest.mark.parametrize("name", NAMES)
def test_scores_are_the_arpa_files(name):
    binary, arpa = load(name), load(Path(name).with_suffix(".arpa"))
    assert sorted(binary.vocabulary) == sorted(arpa.vocabulary)
    for options in ({}, {"bos": False}):
        found, expected = (m.score_words(TEXTS, **options).log_probs for m in (binary, arpa))
        assert_close(found, expected, atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_scores_are_kenlms(name):
    peer = pytest.importorskip("kenlm").Model(str(FILES / name))
    expected = torch.tensor([peer.score(sentence) for sentence in SENTENCES]) * math.log(10)
    assert_close(load(name).score(SENTENCES).float(), expected, atol=1e-3, rtol=1e-5)


@given(st.integers(0, 10_000), st.integers(2, 300))
def test_probing_finds_what_a_loop_put_in(seed, size):
    draw, slots = random.Random(seed), [0] * size
    hashes = [draw.getrandbits(64) or 1 for _ in range(size + 20)]
    for value in hashes[: size - 1]:
        place = value % size
        while slots[place]:
            place = (place + 1) % size
        slots[place] = value

    def signed(values):
        return torch.tensor([value - (value >> 63 << 64) for value in values])

    table = ProbingTable(signed((slots * WIDEST_WINDOW)[: size + WIDEST_WINDOW]))
    expected = [slots.index(value) if value in slots else -1 for value in hashes]
    assert table.find(signed(hashes)).tolist() == expected


@pytest.mark.parametrize("name", ["whole.probing", "whole.both"])
def test_another_device_and_a_pickle_score_the_same(name, other_device):
    model, notes = load(name), {"adapt_to": TEXTS[:1]}
    for other in (load(name, device=other_device), pickle.loads(pickle.dumps(model))):
        # The sums are float64, but of float32 terms, which a GPU rounds in its own way.
        assert_close(other.score(TEXTS).cpu().float(), model.score(TEXTS).float())
        assert_close(other.score(TEXTS, **notes).cpu().float(), model.score(TEXTS, **notes).float())


def test_a_probing_model_with_notes_sums_to_one():
    model = load("whole.probing")
    words = [word for word in model.vocabulary if word not in ("<s>", "</s>")] + ["zoe"]
    start = SENTENCES[0].split()[:3]
    lines = [" ".join([*start, word]) for word in words] + [" ".join(start)]
    scored = model.score_words(lines, adapt_to=[f"{' '.join(start)} zoe\n" * 99], protocol="given")
    probs = [math.exp(log_probs[len(start)]) for _, _, log_probs in scored]
    assert sum(probs) == pytest.approx(1, abs=1e-3)
    assert probs[-2] > 5 * probs[words.index("<unk>")]


def test_a_probing_model_decodes_and_rescores_as_the_arpa_file_does_and_takes_notes():
    binary, arpa = load("whole.probing"), load("whole.arpa")
    scores = [spoken(text, confusions={0: "b"}) for text in SENTENCES[:20]]
    found, expected = (model.decode(scores, labels=LETTERS).lists for model in (binary, arpa))
    assert found.best.equals(expected.best)
    assert_close(found.scores["lm"], expected.scores["lm"], atol=1e-3, rtol=1e-4)
    assert binary.rescore(expected).best == arpa.rescore(expected).best
    name = [spoken("the next bodega", confusions={9: "d"})]
    assert binary.decode(name, labels=LETTERS).best["0"] == "the next dodega"
    assert binary.decode(name, labels=LETTERS, adapt_to=["bodega"]).best["0"] == "the next bodega"
    hyps = [{"text": "the dodega", "score": 0}, {"text": "the bodega", "score": -0.1}]
    assert (
        binary.rescore([{"id": "a", "hyps": hyps}], adapt_to=["bodega"]).best["a"] == "the bodega"
    )


def test_a_probing_model_corrects():
    pytest.importorskip("wordfreq")
    text = {"a": "We will show the curves in Grafanna next week, if there is time."}
    found = lmadapt_torch.correct(text, adapt_to=["Grafana"], model=FILES / "whole.probing")
    assert "Grafana next" in found.texts["a"]


def test_what_needs_the_ngrams_listed_is_refused_and_a_trie_does_it(tmp_path):
    jobs = [
        lambda path: lmadapt_torch.load(path).export(tmp_path / "a.arpa"),
        lambda path: lmadapt_torch.load(path).save(tmp_path / "model"),
        lambda path: lmadapt_torch.load(path).next_log_probs(["the"]),
        lambda path: lmadapt_torch.mix([path, FILES / "whole.arpa"], weights=[1, 1]),
        lambda path: lmadapt_torch.train(TEXTS, background=path, set={"adapters": "cache"}),
    ]
    for job in jobs:
        with pytest.raises(LmadaptError, match=r"whole\.probing .* only hashes"):
            job(FILES / "whole.probing")
    assert not list(tmp_path.iterdir())
    for job in jobs:
        job(FILES / "whole.trie")
    exported = lmadapt_torch.load(tmp_path / "a.arpa", device="cpu")
    assert_close(exported.score(TEXTS), load("whole.arpa").score(TEXTS), atol=1e-3, rtol=1e-5)


def test_a_compressed_binary_is_read(tmp_path):
    (tmp_path / "lm.bin.gz").write_bytes(gzip.compress((FILES / "whole.trie").read_bytes()))
    assert_close(load(tmp_path / "lm.bin.gz").score(TEXTS), load("whole.trie").score(TEXTS))


@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_is_cut_short_anywhere_is_refused(form, tmp_path):
    data = (FILES / f"whole.{form}").read_bytes()
    for size in [*range(40, len(data), 211), len(data) - 1]:
        (tmp_path / "lm.bin").write_bytes(data[:size])
        with pytest.raises(LmadaptError, match=r"lm\.bin: this KenLM file is cut short"):
            load(tmp_path / "lm.bin")


@pytest.mark.parametrize(
    ("name", "place", "new", "message"),
    [
        ("wordless.probing", 0, b"", "without its words"),
        ("whole.probing", 49, b"4", "format version 4, and only version 5"),
        ("whole.probing", 34, b"incomplete\n", "did not finish"),
        ("whole.probing", 60, struct.pack(">f", 1), "big-endian"),
        ("whole.trie", 104, b"\x02", "version 2 of KenLM's tables"),
        ("whole.trie", 96, b"\x09", "header is not valid"),
        ("whole.trie", 116, b"\x07", "damaged|cut short"),
    ],
)
def test_another_kind_of_file_is_named(name, place, new, message, tmp_path):
    data = bytearray((FILES / name).read_bytes())
    data[place : place + len(new)] = new
    (tmp_path / "lm.bin").write_bytes(data)
    with pytest.raises(LmadaptError, match=message):
        load(tmp_path / "lm.bin")


@pytest.mark.parametrize("form", FORMS)
def test_a_damaged_byte_gives_a_message_or_scores(form, tmp_path):
    """The format has no checksum, so a changed weight cannot be seen."""
    data, draw, refused = (FILES / f"whole.{form}").read_bytes(), random.Random(0), 0
    for place in [*range(88, 160, 3), *draw.sample(range(len(data)), 40)]:
        changed = bytearray(data)
        changed[place] ^= 1 << draw.randrange(8)
        (path := tmp_path / f"{place}.bin").write_bytes(changed)
        try:
            assert not load(path).score(TEXTS[:3]).isnan().any()
        except LmadaptError:
            refused += 1
    assert refused >= 10
