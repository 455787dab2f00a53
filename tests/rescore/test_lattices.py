"""Whole lattices, against the enumeration of their paths."""

import json
import math
import random
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from click.testing import CliRunner

import lmadapt_torch
from lmadapt_torch import LmadaptError, read_nbest
from lmadapt_torch.cli import main
from lmadapt_torch.files.strings import STRING
from lmadapt_torch.nbest import Hypotheses, LatticeNetworks, document_numbers
from lmadapt_torch.rescore import Rescorer, RescoringWeights
from lmadapt_torch.rescore import lattices as rescoring
from lmadapt_torch.search import lattice_expansion
from lmadapt_torch.tasks.inputs import Request
from lmadapt_torch.tasks.rescore.job import Rescoring
from lmadapt_torch.text import Documents
from tests.support.simulated_device import simulated_device
from tests.support.texts import topical_documents

WORDS = ["the", "of", "a1", "a2", "b1", "b2", "unheard", "!NULL"]
STATIC = {"score": 0.8, "am": 0.1, "static": 0.9, "unigram": -0.2, "words": 1.5, "unknown": -1}


def random_lattice(draw, n_nodes=7, words=WORDS):
    """Links of (source, target, word, am, lm), with one from each node to the next."""
    spans = [(n, n + 1) for n in range(n_nodes - 1)]
    spans += [(n, min(n_nodes - 1, n + draw.randint(1, 2))) for n, _ in draw.choices(spans, k=9)]
    return [(*span, draw.choice(words), -draw.uniform(0, 3), -draw.uniform(0, 2)) for span in spans]


def write(folder, lattices):
    folder.mkdir(exist_ok=True)
    for number, links in enumerate(lattices):
        size = max(link[1] for link in links) + 1
        lines = [f"N={size} L={len(links)}", *(f"I={n} t={n / 10}" for n in range(size))]
        lines += [
            f"J={n} S={s} E={e} W={w} a={a} l={lm}" for n, (s, e, w, a, lm) in enumerate(links)
        ]
        (folder / f"u{number}.slf").write_text("\n".join(lines))
    return folder


def paths(links, node=0):
    """Each path's words, am and lm."""
    leaving = [link for link in links if link[0] == node]
    if not leaving:
        yield [], 0, 0
    for _, target, word, am, lm in leaving:
        for words, later_am, later_lm in paths(links, target):
            yield [word] * (word != "!NULL") + words, am + later_am, lm + later_lm


def by_enumeration(model, folder, lattices, weights, **options):
    """Each path's total, with the same first pass as evidence; for each lattice, by text."""
    every = [
        {
            "id": f"u{n}",
            "hyps": [
                {"text": " ".join(w), "score": a + lm, "am": a, "lm": lm}
                for w, a, lm in paths(links)
            ],
        }
        for n, links in enumerate(lattices)
    ]
    notes = Request(adapt_to=options.get("adapt_to")).notes(model, model.core.device)
    job = Rescoring(model.core, model.encoder({}), model.config.rescoring, "words", notes, 1)
    prepared, lists = job._prepared(read_nbest(folder, list_size=2)), read_nbest(every)
    text = prepared.encoder.encode(Documents.of_lines(lists.texts, ""), keep_empty=True)[0]
    rescorer = Rescorer(
        prepared.rescorer.first_pass, Hypotheses.of(lists, text, np.array([0, len(lists)]))
    )
    posteriors = rescorer.lists.log_posteriors(rescorer.totals(weights)[1]).double().exp().tolist()
    found = [{} for _ in lattices]
    for utterance, words, posterior in zip(
        lists.utterances, lists.texts.to_pylist(), posteriors, strict=True
    ):
        found[utterance].setdefault(words, []).append(posterior)
    return found


def weights_for(model):
    if not model.core.adapters:
        return RescoringWeights(static=STATIC)
    mixer = {name: 1 + n / 2 for n, name in enumerate(model.core.adapters)}
    return RescoringWeights(
        static=STATIC, adapted=STATIC | {"gain": 0.7, "recalled": 2}, mixer=mixer
    )


@pytest.fixture(scope="module", params=["default", "unigram", "pieces"])
def some_model(request, model):
    if request.param == "default":
        return model
    settings = (
        {"order": 1}
        if request.param == "unigram"
        else {"tokenizer": "sentencepiece", "sentencepiece.size": 30}
    )
    return lmadapt_torch.train(
        topical_documents(30, seed=1), config="static", set=settings, device="cpu"
    )


@pytest.mark.parametrize("seed", range(4))
def test_rescoring_matches_enumeration(some_model, seed, tmp_path, monkeypatch):
    for name in ("BEAM", "WIDE_BEAM"):
        monkeypatch.setattr(rescoring, name, 1e3)
    monkeypatch.setattr(lattice_expansion, "MAX_HISTORIES", 500)
    monkeypatch.setattr(rescoring, "_BATCH_LINKS", 20)
    draw, weights = random.Random(seed), weights_for(some_model)
    folder = write(tmp_path / "in", lattices := [random_lattice(draw) for _ in range(3)])
    notes = {"adapt_to": ["unheard b1 b2 the b1"]} if seed % 2 and some_model.core.adapters else {}
    result = some_model.rescore(read_nbest(folder, list_size=2), weights=weights, **notes)
    expected = by_enumeration(some_model, folder, lattices, weights, **notes)
    assert list(result.best.values()) == [
        max(each, key=lambda text: max(each[text])) for each in expected
    ]

    result.save_lattices(tmp_path / "out")
    again = read_nbest(tmp_path / "out", list_size=1000)
    for number, by_text in enumerate(expected):
        own = again.select(np.array([number]))
        gaps = dict(
            zip(own.texts.to_pylist(), own.scores["score"] - own.scores["score"][0], strict=True)
        )
        top = max(map(max, by_text.values()))
        assert gaps == pytest.approx(
            {text: math.log(max(p) / top) for text, p in by_text.items()}, abs=2e-3
        )
        # A word's links' posteriors add up to its expected count.
        written = Counter()
        for word, posterior in re.findall(
            r"W=(\S+).*p=(\S+)", (tmp_path / f"out/u{number}.slf").read_text()
        ):
            written[word] += float(posterior)
        for word in WORDS[:-1]:
            count = sum(sum(p) * text.split().count(word) for text, p in by_text.items())
            assert written[word] == pytest.approx(count, abs=1e-3)


@pytest.mark.parametrize("count", [1, 5, 1000])
def test_the_best_paths_are_those_of_enumeration(tmp_path, count):
    draw = random.Random(count)
    lattices = [
        [(*link[:3], link[3] * 3**n, link[4]) for link in random_lattice(draw)] for n in range(4)
    ]
    lists = read_nbest(write(tmp_path, lattices), list_size=count)
    for number, links in enumerate(lattices):
        ranked = sorted(paths(links), key=lambda path: -path[1] - path[2])
        texts = list(dict.fromkeys(" ".join(words) for words, _, _ in ranked))
        assert lists.select(np.array([number])).texts.to_pylist() == texts[:count]


def test_a_path_beyond_the_lists_can_win(model, tmp_path):
    links = [(n, n + 1, word, am, 0) for n in range(12) for word, am in (("zz", 0), ("a1", -0.3))]
    lists = read_nbest(write(tmp_path, [links]))
    assert model.rescore(lists).best["u0"] == " ".join(["a1"] * 12)
    assert "zz" in model.rescore(replace(lists, lattices=None)).best["u0"]
    with simulated_device() as device:
        assert model.to(device).rescore(lists).best == model.rescore(lists).best


@pytest.mark.parametrize("timed", [True, False])
def test_the_network_of_a_sausage_is_itself(tmp_path, timed):
    slots = [{"a": 0.7, "b": 0.3}, {"c": 0.5, "!NULL": 0.4, "d": 0.1}, {"a": 0.6, "e": 0.4}]
    links = [(n, n + 1, w, math.log(p), 0) for n, slot in enumerate(slots) for w, p in slot.items()]
    lattices = read_nbest(write(tmp_path, [links, [(0, 1, "!NULL", 0, 0)], links])).lattices
    if not timed:
        lattices = replace(lattices, times=lattices.times * math.nan)
    expected = [
        [{"word": w, "posterior": p} for w, p in slot.items() if w != "!NULL"] for slot in slots
    ]
    assert LatticeNetworks.of(lattices).as_column(lattices).to_pylist() == [expected, [], expected]


def test_posteriors_stand_in_for_absent_language_scores(tmp_path):
    (tmp_path / "u.slf").write_text(
        "N=4 L=4\nI=0 W=!NULL\nI=1 W=rose\nI=2 W=rows\nI=3 W=!NULL\nJ=0 S=0 E=1 a=-9 p=0.75\n"
        "J=1 S=0 E=2 a=-1 p=0.25\nJ=2 S=1 E=3 a=-1 p=0.75\nJ=3 S=2 E=3 a=-1 p=0.25\n"
    )
    lists = read_nbest(tmp_path)
    assert lists.texts.to_pylist() == ["rose", "rows"]
    assert np.exp(lists.scores["score"]).tolist() == pytest.approx([0.75, 0.25])


def test_pocketsphinxs_first_paths_are_within_two_words_of_its_own_output(shared):
    """Its posteriors come from bigrams, and its own output from trigrams."""
    folder = shared / "faults/lattices"
    lists = read_nbest(folder / "pocketsphinx", references=folder / "ref.trn")
    own = lmadapt_torch.wer(folder / "ref.trn", folder / "decoder.trn")
    result = lmadapt_torch.load(shared / "faults/lmplz.arpa").rescore(lists)
    assert result.error_rates["first_pass"].errors <= own.errors + 2 and result.oracle_wer < own.wer


def test_the_command_tunes_and_writes_networks_and_lattices(model, tmp_path):
    draw = random.Random(0)
    folder = write(
        tmp_path / "in", [random_lattice(draw, words=[*WORDS, "'em", "é"]) for _ in range(4)]
    )
    (tmp_path / "text").write_text("".join(f"u{n} the a1 of a2\n" for n in range(4)))
    settings = model.config.rescoring.model_copy(
        update={"confidence": 0.5, "interpolation": "stretches"}
    )
    replace(model, config=model.config.model_copy(update={"rescoring": settings})).save(
        tmp_path / "m"
    )
    line = (
        f"rescore {tmp_path}/m {folder} --tune {folder} --references {tmp_path}/text --list-size 3"
    )
    done = CliRunner().invoke(
        main, f"{line} -o {tmp_path}/o.jsonl --save-lattices {tmp_path}/out".split()
    )
    assert done.exit_code == 0, done.output
    records = list(map(json.loads, (tmp_path / "o.jsonl").read_text().splitlines()))
    assert all(len(record["hyps"]) == 3 for record in records)
    best = [" ".join(slot[0]["word"] for slot in record["network"]) for record in records]
    assert best == read_nbest(tmp_path / "out").best.to_pylist()
    with pytest.raises(LmadaptError, match="no lattices"):
        model.rescore(tmp_path / "o.jsonl").save_lattices(tmp_path / "none")


def test_utterances_without_documents_are_cut_into_stories(model, caplog):
    texts = topical_documents(3, seed=5, n_sentences=90)
    lines = [line for text in texts for line in text.split("\n")]
    heard = model.encoder({}).of_strings(lines)
    stories = document_numbers(pa.nulls(len(lines), STRING), heard, "lists")
    assert "stories" in caplog.text
    for part in np.split(stories, 3):
        assert np.bincount(part).max() > 75
    assert len({int(np.median(part)) for part in np.split(stories, 3)}) == 3
