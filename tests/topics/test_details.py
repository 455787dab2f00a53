"""What a trained model shows of its topics, and the preset that has many."""

import json
from pathlib import Path

import pytest
import torch
from click.testing import CliRunner
from torch.testing import assert_close

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.cli import main
from lmadapt_torch.tensors import CSR
from lmadapt_torch.topics import quality, steps
from lmadapt_torch.topics.topic_matrix import TopicMatrix
from tests.support.texts import topical_documents

TRAIN, DEV, TEST = (topical_documents(count, seed) for seed, count in enumerate((60, 15, 6)))
RECORDS = [{"id": f"d{number}", "text": text} for number, text in enumerate(TRAIN)]
FEW = {"adapters": "topics", "topics.n_topics": 3, "topics.max_share": 0.5}


@pytest.fixture(
    scope="module",
    params=[
        {},
        {"topics.step": "sparse", "topics.assignment": "soft"},
        {"topics.method": "kmeans"},
    ],
)
def model(request):
    return lmadapt_torch.train(RECORDS, dev=DEV, set=FEW | request.param, device="cpu")


def test_details_have_probabilities_coherence_and_typical_documents(model, tmp_path):
    topics = model.core.topics
    probs = topics.word_probs
    probs = probs.dense() if isinstance(probs, TopicMatrix) else probs
    words = model.vocabulary.spell(topics.words)
    for topic in model.topic_details():
        assert topic.brief() in model.topics()
        expected = probs[list(map(words.index, topic.words)), topic.topic]
        assert_close(torch.tensor(topic.probabilities), expected)
        counts = torch.tensor(
            [[text.split().count(word) for word in topic.words] for text in TRAIN]
        )
        alone = quality.coherence(torch.ones(1, 10), CSR.from_dense(counts), 10)
        assert topic.coherence == pytest.approx(float(alone), abs=1e-5)
        assert len(topic.documents) == 5
        for doc, opening in topic.documents:
            text = TRAIN[int(doc[1:])]
            assert (
                " ".join(text.split()).startswith(opening)
                and topic.words[0][0] == "abc"[int(doc[1:]) % 3]
            )
    model.save(tmp_path)
    assert lmadapt_torch.load(tmp_path, device="cpu").topic_details() == model.topic_details()


def test_the_table_has_each_documents_main_weights(model):
    texts = [*TEST, "", "unheard"]
    table, weights = model.topic_table(texts).to_pylist(), model.topic_weights(texts)
    expected = [
        {"doc": str(doc), "topic": topic, "weight": float(weights[doc, topic])}
        for doc in range(len(texts))
        for topic in weights[doc].argsort(descending=True, stable=True).tolist()
        if weights[doc, topic] >= 0.01
    ]
    assert table == expected


def test_the_command_prints_details_and_tables(model, tmp_path):
    model.save(tmp_path / "model")
    (tmp_path / "new.jsonl").write_text(json.dumps({"id": "a\tb\x1b", "text": TEST[0]}))

    def printed(*flags):
        return (
            CliRunner().invoke(main, ["topics", str(tmp_path / "model"), *map(str, flags)]).stdout
        )

    first = model.topic_details(2)[0]
    assert printed("-n", 2, "--details").startswith(f"{first}\n")
    assert f"coherence {first.coherence:.2f}" in str(first) and first.documents[0].doc in str(first)
    assert json.loads(printed("-n", 2, "--json"))[0]["documents"][0] == first.documents[0]._asdict()
    header, best, *_ = (line.split("\t") for line in printed(tmp_path / "new.jsonl").splitlines())
    row = json.loads(printed(tmp_path / "new.jsonl", "--json"))[0]
    assert header == list(row) == ["doc", "topic", "weight"]
    assert best == ["a\\tb\\x1b", str(row["topic"]), f"{row['weight']:.4f}"]


def test_a_model_from_before_summaries_has_its_words_alone():
    folder = Path(__file__).parents[1] / "storage/second_format/default"
    first = lmadapt_torch.load(folder).topic_details()[0]
    assert first.probabilities[0] > 0 and first.coherence is None and first.documents == []
    assert "coherence" not in str(first)


def test_the_large_mixture_takes_its_topics_from_the_corpus_size():
    corpus = topical_documents(300, seed=1)
    model = lmadapt_torch.train(corpus, dev=DEV, config="large-mixture")
    n_topics = steps.topics_for(sum(len(text.split()) + text.count("\n") + 1 for text in corpus))
    assert len(model.topics()) == model.config.topics.n_topics == n_topics > 3
    assert model.core.topics.is_sparse and model.config.topics.alpha == steps.default_alpha(
        n_topics
    )
    result = model.eval(TEST)
    assert result.perplexity < 0.8 * result.static_perplexity
    assert [steps.topics_for(n) for n in (1, 10**5, 8 * 10**6, 10**9)] == [2, 50, 1200, 6000]
    with pytest.raises(LmadaptError, match=r"'topics.n_topics' cannot be 'many'.*or auto"):
        lmadapt_torch.train(corpus, set={"topics.n_topics": "many"})
