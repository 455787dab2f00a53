"""Topics as a whole: features, weights, presets, and corpora that give them little."""

import json
import math

import pyarrow as pa
import pytest
import torch
from torch.nn.functional import normalize
from torch.testing import assert_close

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.text import Tokenizer, Vocabulary, encode
from lmadapt_torch.topics.fitting import fit_topics
from lmadapt_torch.topics.settings import TopicSettings
from tests.support.texts import topical_documents, write_tagged

TRAIN, TEST = topical_documents(45, seed=1), topical_documents(9, seed=3)
SMALL = {"topics.n_topics": 3, "topics.max_share": 0.5}


def fitted(**settings):
    corpus, words = encode(
        read_documents(TRAIN), Tokenizer("whitespace"), Vocabulary.special_tokens()
    )
    settings = TopicSettings(n_topics=3, max_share=0.5, **settings)
    names = pa.array(map(str, range(45)), pa.large_string())
    model, members = fit_topics(
        corpus.as_shards(), len(words), names, torch.full((45,), -1), settings, 0
    )
    counts = corpus.word_counts(len(words))
    mixed = counts.to_dense() + 2 * counts.to_dense().roll(1, 0)  # texts on two topics
    return (
        model,
        members.to_dense(),
        counts.to_dense()[:, model.words],
        type(counts).from_dense(mixed[:5]),
    )


def test_word_votes_are_liu_and_lius_formula():
    model, _, _, texts = fitted(weights="word-votes")
    for text, found in zip(texts.to_dense()[:, model.words], model.weigh(texts).dense, strict=True):
        joints = model.word_probs * model.shares
        votes = [
            n / text.sum() * joint / joint.sum() for n, joint in zip(text, joints, strict=True)
        ]
        assert_close(found, sum(votes))


def test_cross_entropy_chooses_the_topic_that_predicts_best():
    model, _, _, texts = fitted(method="kmeans", weights="cross-entropy", keep=1)
    best = (texts.to_dense()[:, model.words] @ model.word_probs.log()).argmax(1)
    assert_close(model.weigh(texts).dense, torch.eye(3)[best])


def test_cosine_weights_follow_the_centroids():
    model, members, counts, texts = fitted(method="kmeans", weights="cosine", power=2)

    def vectors(counts):
        return normalize((1 + counts.log()).clamp(min=0) * model.idf)

    cosines = vectors(texts.to_dense()[:, model.words]) @ normalize(members.T @ vectors(counts)).T
    assert_close(model.weigh(texts).dense, normalize(cosines**2, p=1))


@pytest.mark.parametrize("assignment", ["hard", "soft"])
def test_each_document_counts_once(assignment):
    members = fitted(assignment=assignment, alpha=5)[1]
    assert_close(members.sum(1), torch.ones(45))
    assert bool((members.amax(1) == 1).all()) == (assignment == "hard")


@pytest.mark.parametrize(("features", "count"), [("entities", 15), ("content", 45)])
def test_topics_use_only_their_features(tmp_path, features, count):
    path = write_tagged(tmp_path / "train.jsonl", TRAIN)
    settings = SMALL | {"topics.features": features}
    model = lmadapt_torch.train(path, config="ne-topics", set=settings)
    assert len(model.core.topics.words) == count
    result = model.eval(write_tagged(tmp_path / "test.jsonl", TEST))
    assert result.perplexity < 0.9 * result.static_perplexity


def test_a_tag_counts_only_once_its_sentence_has_ended(tmp_path):
    model = lmadapt_torch.train(
        write_tagged(tmp_path / "train.jsonl", TRAIN), config="ne-topics", set=SMALL
    )
    scores = []
    for tag in ("NN", "DT"):
        record = {"text": "a1 " * 12 + "\na2", "pos": [tag] * 13}
        (tmp_path / "test.jsonl").write_text(json.dumps(record))
        scores.append(model.score_words(tmp_path / "test.jsonl").log_probs)
    assert_close(scores[0][:13], scores[1][:13])


def test_labels_seed_the_clusters(tmp_path):
    records = [
        {"text": text, "topic": "abc"[n % 3] if n < 9 else None} for n, text in enumerate(TRAIN)
    ]
    (tmp_path / "train.jsonl").write_text("\n".join(map(json.dumps, records)))
    settings = {"topics": {"method": "kmeans", "seeding": "labels", "max_share": 0.5}}
    topics = lmadapt_torch.train(tmp_path / "train.jsonl", dev=TEST, set=settings).topics(5)
    assert sorted("".join({word[0] for word in topic.words}) for topic in topics) == ["a", "b", "c"]
    with pytest.raises(LmadaptError, match='no document has a "topic"'):
        lmadapt_torch.train(TRAIN, set=settings)


def test_keyword_map_adapts():
    model = lmadapt_torch.train(TRAIN, config="keyword-map", set=SMALL)
    result = model.eval(TEST)
    assert result.perplexity < 0.9 * result.static_perplexity


@pytest.mark.parametrize("method", ["lda", "kmeans", "keywords"])
@pytest.mark.parametrize("texts", [["a b", "", "a b", "a b"], ["a"], [*TRAIN[:21], "", "<unk>"]])
@pytest.mark.parametrize("config", ["ne-topics", "keyword-map"])
def test_too_many_topics_and_no_entities_give_notices_and_no_nan(config, texts, method, caplog):
    model = lmadapt_torch.train(texts, config=config, set={"topics.method": method})
    assert "only that many topics" in caplog.text
    assert ("no word of the corpus is tagged" in caplog.text) == (config == "ne-topics")
    for protocol in ("causal", "self"):
        assert math.isfinite(model.eval(["a b zebra", "", *TEST], protocol=protocol).perplexity)


def test_topic_weights_follow_each_documents_topic(model):
    texts = ["a1 a2 a3 a4 a5", "b1 b2 b3 b4 b5 unheard", ""]
    weights = model.topic_weights(texts)
    tops = {topic.topic: topic.words[0][0] for topic in model.topics()}
    assert [tops[int(row.argmax())] for row in weights[:2]] == ["a", "b"]
    assert weights.sum(1).tolist() == pytest.approx([1, 1, 1])
