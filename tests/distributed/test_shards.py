"""Ranks and chunks give what one process does with the corpus in one piece."""

import json

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import lmadapt_torch
from lmadapt_torch import LmadaptError, Model
from lmadapt_torch.distributed import (
    SINGLE_PROCESS,
    Shards,
    SpillFile,
    Workspace,
    sorted_runs,
    workspace,
)
from lmadapt_torch.files import blocks
from lmadapt_torch.ngram import count_ngrams, count_shards
from lmadapt_torch.tasks.config import load_config
from lmadapt_torch.tasks.loading import parse_size
from lmadapt_torch.tasks.train import reading as resources
from lmadapt_torch.tasks.train.pipeline import train_model
from lmadapt_torch.tasks.train.reading import CorpusReader
from tests.support.ranks import on_ranks
from tests.support.systems import SMALL, SYSTEMS, identical
from tests.support.texts import N_WORDS, corpus_of, documents, topical_documents

CPU = torch.device("cpu")
TRAIN, DEV, TEST = (topical_documents(count, seed) for seed, count in enumerate((60, 15, 9)))


def trained(settings, group=SINGLE_PROCESS, memory=None, corpus=TRAIN, dev=DEV):
    config = load_config("default", settings)
    parts = train_model(corpus, dev, config, Workspace(CPU, memory, group), None)
    return Model(config, parts.vocabulary, parts.tokenizer, parts.model, sentences=parts.sentences)


@given(documents, st.integers(1, 4), st.integers(1, 3), st.integers(1, 3))
def test_counts_of_any_cut_equal_the_whole(texts, order, n_ranks, n_chunks):
    def counted(group):
        places = [range(len(texts))[group.rank :: n_ranks][n::n_chunks] for n in range(n_chunks)]
        chunks = [corpus_of([texts[place] for place in own]) for own in places]
        rows = tuple(torch.tensor(own, dtype=torch.int64) for own in places)
        shards = Shards(
            SpillFile(chunks).__getitem__, rows, len(texts), Workspace(CPU, None, group), False
        )
        return tuple(count_shards(shards, N_WORDS, order))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workspace, "_PARTITION", 4)
        patch.setattr(sorted_runs, "_SAMPLES", 2)
        results = on_ranks(n_ranks, counted)
    whole = tuple(count_ngrams(corpus_of(texts), N_WORDS, order))
    assert all(identical(result, whole) for result in results)


@pytest.mark.parametrize("system", SYSTEMS)
def test_ranks_and_chunks_train_the_same_model(system):
    settings = SYSTEMS[system]
    whole = trained(settings)
    first, second = on_ranks(2, lambda group: trained(settings, group, 1 << 17))
    assert identical(first, second)
    for model in (first, trained(settings, memory=1 << 17)):
        assert identical(model.core.background, whole.core.background)
        assert list(model.vocabulary) == list(whole.vocabulary)
        assert torch.equal(model.sentences, whole.sentences)
        # Minibatches are drawn within each chunk, so those steps are other ones.
        tolerance = 0.05 if system == "minibatch" else 0.005
        assert model.eval(TEST).perplexity == pytest.approx(whole.eval(TEST).perplexity, tolerance)


@pytest.mark.long
@pytest.mark.parametrize("system", ["default", "lbfgs", "minibatch", "on-line LDA", "sparse LDA"])
@pytest.mark.parametrize("corpus", [["a b c"], TRAIN[:2], ["", *TRAIN[:25], " ".join(TRAIN)]])
def test_a_rank_may_have_next_to_nothing(system, corpus):
    settings = SYSTEMS[system] | {"mixer.protocols": ["given"]}
    models = on_ranks(3, lambda group: trained(settings, group, corpus=corpus, dev=None))
    whole = trained(settings, corpus=corpus, dev=None)
    assert identical(models[2].core.background, whole.core.background)
    assert identical(models[0], models[2])


@pytest.mark.parametrize("form", ["a.txt", "a.jsonl", "a.csv", "folder"])
def test_each_rank_holds_only_its_share(tmp_path, monkeypatch, form):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 5000)
    (tmp_path / "a.txt").write_text("\n\n".join(TRAIN))
    (tmp_path / "a.jsonl").write_text("\n".join(json.dumps({"text": text}) for text in TRAIN))
    (tmp_path / "a.csv").write_text("text\n" + "".join(f'"{text}"\n' for text in TRAIN))
    (tmp_path / "folder").mkdir()
    for number, text in enumerate(TRAIN):
        (tmp_path / "folder" / f"{number:02}").write_text(text)

    def read(group, items):
        corpus = CorpusReader(load_config("default", {}), Workspace(CPU, None, group)).read(items)
        return sum(map(len, corpus[0].corpus)), corpus[0].corpus.all_rows()

    size, whole = read(SINGLE_PROCESS, TRAIN)
    for held, joined in on_ranks(3, lambda group: read(group, [tmp_path / form])):
        assert 0.25 < held / size < 0.42
        assert identical(joined, whole)


def test_the_limit_sets_the_size_of_a_chunk_whatever_the_corpus():
    reader = CorpusReader(load_config("default", SMALL), Workspace(CPU, 1 << 18))
    small, large = (list(map(len, reader.read(TRAIN * n)[0].corpus)) for n in (1, 10))
    assert len(large) > 8 * len(small) > 8
    assert max(large) < 1.1 * max(small)


def test_a_gpu_takes_its_limit_from_its_free_memory(monkeypatch):
    """Coarsely, so that a resumed run has the same one."""
    limits = []
    for free in (15.2, 15.6):
        monkeypatch.setattr(resources, "free_memory", lambda _, free=free: int(free * 2**30))
        limits.append(resources.default_memory(torch.device("cuda")))
    assert 11 << 30 < limits[0] == limits[1] < 13 << 30


@pytest.mark.parametrize(("size", "count"), [("1.5GB", 3 << 29), ("512m", 1 << 29), (10**6, 10**6)])
def test_sizes(size, count):
    assert parse_size(size) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": "lots"}, "such as 800M"),
        ({"memory": 8}, "only 8 bytes"),
        ({"devices": 0}, "at least 1"),
        ({"nodes": 2}, "torchrun or srun"),
        ({"resume": True}, "resuming needs"),
        ({"rank_timeout": 0}, "--rank-timeout"),
        ({"checkpoint_every": -1}, "below 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(LmadaptError, match=message):
        lmadapt_torch.train(TRAIN, **options)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_seed_decides_the_model(system):
    torch.manual_seed(1)
    first = trained(SYSTEMS[system])
    torch.manual_seed(2)
    assert identical(first, trained(SYSTEMS[system]))
    if system == "default":
        assert not identical(first.core, trained(SYSTEMS[system] | {"seed": 1}).core)


@pytest.mark.parametrize("form", ["one.txt", "folder"])
def test_a_very_long_document_is_shared_out_and_cut_into_the_same_stories(
    tmp_path, monkeypatch, form
):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 3000)
    for module in ("text.documents", "corpora.plain", "corpora.detection"):
        monkeypatch.setattr(f"lmadapt_torch.{module}.LONGEST_DOCUMENT", 2000)
    monkeypatch.setattr("lmadapt_torch.text.documents._PASSAGE_BYTES", 500)
    (tmp_path / "folder").mkdir()
    (tmp_path / "one.txt").write_text("\n".join(TRAIN))
    (tmp_path / "folder" / "one.txt").write_text("\n\n".join(TRAIN))
    config = load_config("default", {})

    def read(group, items):
        found = CorpusReader(config, Workspace(CPU, None, group)).read(items)[0]
        stories = found.split_into_stories(config.stories)
        return sum(map(len, stories.corpus)), stories.corpus.all_rows(), stories.names.to_pylist()

    size, whole, names = read(SINGLE_PROCESS, [tmp_path / form])
    assert torch.equal(whole.words, read(SINGLE_PROCESS, TRAIN)[1].words)
    assert all("@" in name for name in names)
    for held, joined, own_names in on_ranks(3, lambda group: read(group, [tmp_path / form])):
        assert 0.2 < held / size < 0.5
        assert identical(joined, whole) and own_names == names


def test_every_rank_reads_its_share_for_sentencepiece():
    settings = {"adapters": [], "tokenizer": "sentencepiece", "sentencepiece.size": 40}
    models = on_ranks(2, lambda group: trained(settings, group, dev=None))
    assert identical(models[1], trained(settings, dev=None))


def test_a_dev_text_that_memory_cannot_hold_is_thinned_with_a_notice(monkeypatch, caplog):
    monkeypatch.setattr("lmadapt_torch.tasks.train.pipeline._ENOUGH_DEV_TOKENS", 400)
    assert trained(SMALL, memory=1 << 17).core.mixers
    assert "tuning uses" in caplog.text
