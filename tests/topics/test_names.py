import json
from dataclasses import replace

import pytest
import torch

import lmadapt_torch
from lmadapt_torch.text import Corpus, TagRole
from lmadapt_torch.topics.names import Names
from tests.support.texts import corpus_of

SETTINGS = {"topics": {"n_topics": 2, "method": "kmeans", "features": "entities", "max_share": 1}}
NAMES = ["new york", "york new"]  # the same words, so only a whole name tells the topics apart


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    records = [
        {"text": f"in {NAMES[n % 2]} w{n % 2} x{n}\nand w{n % 2}", "ne": "O B-LOC I-LOC O O O O"}
        for n in range(30)
    ]
    path = tmp_path_factory.mktemp("names") / "train.jsonl"
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


@pytest.mark.parametrize("adapters", ["mixture", "topics,marginals,maxent"])
def test_a_name_is_one_feature_even_in_untagged_text(corpus, adapters, tmp_path):
    settings = SETTINGS | {"adapters": adapters, "topics.weights": "cosine"}
    lmadapt_torch.train(corpus, config="ne-topics", set=settings, output=tmp_path / "model")
    model = lmadapt_torch.load(tmp_path / "model")
    assert {topic.words[0] for topic in model.topics(1)} == {"new_york", "york_new"}
    weights = model.topic_weights([f"and {name}" for name in NAMES])
    assert sorted(weights.round().tolist()) == [[0, 1], [1, 0]]
    assert float(model.next_log_probs(["in new york"]).exp().sum()) == pytest.approx(1, abs=1e-4)


def test_a_longer_name_wins_and_none_crosses_documents_or_unusable_words():
    tagged = corpus_of([[[3, 4], [3, 4, 5]]])
    roles = torch.tensor([2, 4, 0, 2, 4, 4, 0], dtype=torch.uint8)
    assert TagRole(4) is TagRole.INSIDE
    names = Names.of(replace(tagged, roles=roles).as_shards(), 10, 1)
    short, long = (10 + names.text.offsets.diff().tolist().index(size) for size in (2, 3))
    text = Corpus(torch.tensor([3, 4, 5, 3, 4, 3, 4, 3, 4]).int(), torch.tensor([0, 6, 9]))
    features, counts = names.merged(text, torch.arange(9) != 8)
    assert features[counts].tolist() == [long, short, 3, 4, 3]


def test_cross_entropy_counts_all_words_under_each_clusters_own_unigrams(corpus):
    settings = SETTINGS | {"topics.weights": "cross-entropy", "topics.keep": 1}
    model = lmadapt_torch.train(corpus, config="ne-topics", set=settings, device="cpu")
    by_rare_word, by_other_word = (
        model.topic_weights(texts) for texts in (["x0", "x1"], ["w0", "w1"])
    )
    assert torch.equal(by_rare_word, by_other_word) and by_other_word.sum(0).tolist() == [1, 1]
    assert torch.allclose(model.core.topics.log_unigrams.exp().sum(0), torch.ones(2))
