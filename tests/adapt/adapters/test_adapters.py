"""Adapters against dense, direct versions of their formulas."""

from collections import Counter
from itertools import pairwise

import pytest
import torch
from torch.testing import assert_close

import lmadapt_torch
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.text import encode, histories
from tests.support.texts import topical_documents

TRAIN, NOTES, TEXT = topical_documents(30, seed=1), "a1 a2 a1 of a3 name1x0", "the a1 of a2\nb1 a1"


class Case:
    """One adapter's proposal for TEXT, given NOTES."""

    def __init__(self, name, **settings):
        options = {"adapters": [name, "cache"], "topics.n_topics": 3, "mixer.kind": "em"}
        self.model = lmadapt_torch.train(TRAIN, set=options | {name: settings}, device="cpu")
        core, vocabulary = self.model.core, self.model.vocabulary
        self.notes, self.text = (
            encode(read_documents([text]), self.model.tokenizer, vocabulary)[0]
            for text in (NOTES, TEXT)
        )
        self.adapter, self.evidence = (
            core.adapters[name],
            core.notes(self.notes).evidence(self.text.documents),
        )
        self.probs = core.propose(
            self.evidence, core.queries(self.text), core.infer(self.evidence.known)
        )[name].probs
        contexts = core.background.index.match_histories(histories(self.text.words, 2))
        self.background = core.background.next_log_probs(contexts).exp()  # [tokens, words]
        self.noted = torch.bincount(self.notes.words, minlength=len(vocabulary)).float()

    def pick(self, table):
        return table[range(len(self.text)), self.text.words]


def test_marginals_equal_a_dense_rescaling():
    case = Case("marginals", exponent=0.5, topic_weight=0.6, cache_weight=0.25)
    topics, unigram = case.adapter.topics, case.adapter.unigram
    mixed = topics.word_probs @ topics.infer(case.evidence.known.word_counts).dense[0]
    lifts = torch.ones_like(unigram)
    lifts[topics.words] = 0.4 + 0.6 * mixed / (topics.word_probs @ topics.shares)
    scaled = (
        case.background * (0.75 * lifts + 0.25 * case.noted / case.noted.sum() / unigram) ** 0.5
    )
    assert_close(case.probs[0], case.pick(scaled / scaled.sum(1, keepdim=True)))


def test_classes_share_out_the_backgrounds_mass():
    case = Case("classes", n_classes=4, smoothing=0.5)
    alike = (case.adapter.classes[:, None] == case.adapter.classes).float()
    unigram = case.model.core.background.log_probs[0].exp()
    within = (unigram / (alike @ unigram)).nan_to_num()
    cached = (case.noted + 0.5 * within) / (alike @ case.noted + 0.5)
    assert_close(case.probs[0], case.pick(case.background @ alike * within))
    assert_close(case.probs[1], case.pick(case.background @ alike * cached))


@pytest.mark.parametrize("merge", ["interpolate", "map"])
def test_retrieval_counts_the_listed_documents(merge):
    case = Case("retrieval", count=4, power=2, merge=merge, map_weight=3)
    listed, retrieved, everything = case.model.retrieve(NOTES, 4), Counter(), Counter()
    weights = {int(found.doc): (found.score / listed[0].score) ** 2 for found in listed}
    for number, document in enumerate(TRAIN):
        for line in document.split("\n"):
            words = ["<s>", *line.split(), "</s>"]
            for bigram in pairwise(words):
                for key in (bigram, bigram[0]):
                    retrieved[key] += weights.get(number, 0)
                    everything[key] += 1
    spell, core = case.model.vocabulary.spell, case.model.core
    bigrams = zip(spell(histories(case.text.words, 1)[0]), spell(case.text.words), strict=True)
    queries = core.queries(case.text)
    smoothed = core.background.probs_by_order(
        core.background.backoffs_at(queries.contexts), queries.ngrams
    )
    for found, prior, (before, word) in zip(case.probs[1], smoothed[1], bigrams, strict=True):
        general = everything[before] * (merge == "map")
        total = general + 3 * retrieved[before]
        expected = (general * float(prior) + 3 * retrieved[before, word]) / total if total else 0
        assert float(found) == pytest.approx(expected, abs=1e-5)


def test_two_threads_score_as_one_does(model, monkeypatch):
    monkeypatch.setattr("lmadapt_torch.adapt.scoring._BATCH_TOKENS", 256)
    texts, before, scores = topical_documents(40, seed=7), torch.get_num_threads(), []
    try:
        for threads in (1, 2):
            torch.set_num_threads(threads)
            scores.append(model.score(texts))
    finally:
        torch.set_num_threads(before)
    assert torch.allclose(*scores, rtol=1e-6)
