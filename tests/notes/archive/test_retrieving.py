"""From a first pass to its notes."""

import math
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch

import lmadapt_torch
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.archive import indexing
from lmadapt_torch.notes.archive.archive import Archive
from lmadapt_torch.notes.archive.ranking import FOR_NGRAMS, ArchiveSettings
from lmadapt_torch.retrieval import RANKERS, RetrievalSettings
from lmadapt_torch.topics.stories import StorySettings

BY_COSINE = replace(FOR_NGRAMS, retrieval=RetrievalSettings(), least_weight=0, least_cosine=0)


def text_on(topic, seed, n_lines=12):
    chance = random.Random(f"{topic} {seed}")
    words = [f"t{topic}w{rank}" for rank in range(25)] + [f"common{rank}" for rank in range(40)]
    return "\n".join(" ".join(chance.choices(words, k=10)) for _ in range(n_lines))


DOCUMENTS = [text_on(number % 12, number) for number in range(60)]


def archive_of(texts=DOCUMENTS, device="cpu", **settings):
    return Archive(texts, ArchiveSettings(**settings), ReadOptions(), torch.device(device))


def found_for(archive, texts, use=FOR_NGRAMS, docs=None):
    docs = string_array(docs or map(str, range(len(texts))))
    return archive.notes_for(string_array(texts), docs, use)


def topics_of(documents):
    return [int(each.doc) % 12 for each in documents]


@pytest.mark.parametrize("segment_bytes", [3000, 1 << 20])
def test_scores_are_tfidf_cosines_however_the_index_is_cut(monkeypatch, segment_bytes):
    monkeypatch.setattr(indexing, "SEGMENT_BYTES", segment_bytes)
    spread = Counter(word for text in DOCUMENTS for word in set(text.split()))

    def unit(text):
        vector = {
            word: (1 + math.log(count)) * math.log(61 / spread[word])
            for word, count in Counter(text.split()).items()
            if 0 < spread[word] <= 0.4 * 60
        }
        return {word: value / math.hypot(*vector.values()) for word, value in vector.items()}

    query = f"{text_on(3, 'a', 5)} {text_on(4, 'a', 2)} unseen"
    cosines = [sum(v * unit(query).get(w, 0) for w, v in unit(each).items()) for each in DOCUMENTS]
    best = sorted(range(60), key=lambda number: -cosines[number])[:7]
    (used,) = found_for(archive_of(), [query], replace(BY_COSINE, count=7)).by_id("x").values()
    assert [int(each.doc) for each in used] == best
    assert [each.score for each in used] == pytest.approx([cosines[n] for n in best], abs=1e-3)
    weights = [cosines[number] / max(cosines) for number in best]
    assert [each.weight for each in used] == pytest.approx(weights, abs=1e-3)


@pytest.mark.parametrize("ranker", RANKERS)
def test_each_ranker_finds_the_topic(ranker, other_device):
    settings = RetrievalSettings(ranker=ranker, query_order=3)
    archive = archive_of(device=other_device, retrieval=settings)
    found = found_for(archive, [text_on(3, "a"), text_on(7, "a")]).by_id("ab")
    for name, topic in {"a": 3, "b": 7}.items():
        assert set(topics_of(found[name][:5])) == {topic}


def test_none_is_used_where_none_fits():
    texts = ["nothing like it", text_on(2, "a"), "", "common1 common2"]
    found = found_for(archive_of(), texts)
    assert found.assigned.tolist() == [-1, 0, -1, -1]
    assert found_for(archive_of(), texts[:1]).documents is None
    faint = f"t2w1 t5w1 {' '.join(f't{n}w2' for n in range(12))}"
    assert found_for(archive_of(), [faint], replace(FOR_NGRAMS, least_cosine=0.3)).documents is None


def test_each_story_of_a_recording_has_its_own_documents():
    lines = [line for topic in (1, 5) for line in text_on(topic, "a", 30).split("\n")]
    use = replace(FOR_NGRAMS, stories=StorySettings(threshold=0.12, shortest=100))
    found = found_for(archive_of(), lines, use, ["talk"] * 60)
    by_line = found.by_id(map(str, range(60)))
    assert [topics_of(by_line[str(n)])[0] for n in (0, 27, 33, 59)] == [1, 1, 5, 5]
    assert set(topics_of(found.by_id(["talk"] * 60)["talk"])) == {1, 5}


def test_a_document_of_less_weight_gives_its_best_part():
    near = text_on(3, "b", 8)
    texts = [*DOCUMENTS, f"{text_on(20, 'b', 40)}\n{near}\n{text_on(21, 'b', 40)}"]
    found = found_for(archive_of(texts), [text_on(3, "a")], BY_COSINE)
    place = [each.doc for each in found.used[0]].index("60")
    weight = found.used[0][place].weight
    lines = found.documents.select(np.array([place])).lines.to_pylist()
    assert 0.1 < weight < 0.7 and len(lines) == pytest.approx(88 * weight, abs=9)
    assert set(near.split("\n")) <= set(lines)


def test_a_short_list_that_is_said_counts_in_full():
    archive = archive_of([*DOCUMENTS, "Okonkwo\nHalvorsen\nMarchetti"])
    query = f"{text_on(3, 'a', 40)} okonkwo halvorsen"
    use = replace(BY_COSINE, least_weight=0.5)
    for coverage, weights in {math.inf: [], 0.25: [1]}.items():
        (used,) = found_for(archive, [query], replace(use, full_coverage=coverage)).used
        assert [each.weight for each in used if each.doc == "60"] == weights


def test_scripts_without_spaces():
    texts = ["记者今天在鄱阳湖采访了当地的渔民", "央行今天下调了存款准备金率", "渔船都回到了港口"]
    (used,) = found_for(archive_of(texts), ["存款准备金率再次下调"]).by_id("x").values()
    assert used[0].doc == "1"


def test_doubtful_words_are_no_part_of_a_query():
    archive = archive_of(confidence=0.7)
    hyps = [{"text": "the red cat", "score": 0}, {"text": "the bed cat", "score": -0.1}]
    lists = lmadapt_torch.read_nbest([{"id": "u", "hyps": hyps}])
    assert archive.confident_texts(lists, 1).to_pylist() == ["the \n cat"]
    confidences = np.array([1, 1, 0.1, 0.1, np.nan, np.nan], np.float32)
    assert archive.confident_text("a b cd", confidences).split() == ["a", "cd"]
    assert archive_of().confident_texts(lists).to_pylist() == ["the red cat"]
