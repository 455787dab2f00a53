import math
from collections import Counter

import pytest
import torch
from hypothesis import given

from lmadapt_torch.adapt import KnownText
from lmadapt_torch.ngram import (
    GroupCounts,
    count_histogram,
    count_ngrams,
    estimate_model,
    good_turing_ratios,
)
from lmadapt_torch.retrieval import RANKERS, RetrievalSettings, weigh_documents
from lmadapt_torch.tensors import CSR
from lmadapt_torch.text import END, START
from tests.support import twins
from tests.support.texts import N_WORDS, WORDS, corpus_of, documents, sentences


def scores_of(collection, query, **options):
    corpus, text, settings = corpus_of(collection), corpus_of([query]), RetrievalSettings(**options)
    model = estimate_model(count_ngrams(corpus, N_WORDS, 3))
    counts = GroupCounts.by_document(corpus.as_shards(), model.index)
    ranker = RANKERS[settings.ranker].fit(counts, model, settings, model.workspace)
    bags = [
        text.word_counts(N_WORDS),
        *KnownText(text, N_WORDS).ngram_counts(model.index, ranker.order),
    ]
    return ranker.score(bags).to_dense()[0].tolist()


def bag(document):
    return Counter(word for sentence in document for word in sentence)


def spreads(collection):
    return Counter(word for document in collection for word in bag(document))


@given(documents, sentences)
def test_tfidf_is_a_cosine(collection, query):
    def unit(document):
        held, counts = spreads(collection), bag(document)
        vector = {
            w: (1 + math.log(counts[w])) * math.log((len(collection) + 1) / held[w])
            for w in counts
            if held[w]
        }
        return {w: value / math.hypot(*vector.values()) for w, value in vector.items()}

    expected = [sum(v * unit(query).get(w, 0) for w, v in unit(d).items()) for d in collection]
    assert scores_of(collection, query) == pytest.approx(expected, abs=1e-5)


@given(documents, sentences)
def test_bm25_follows_its_formula(collection, query):
    held, lengths = spreads(collection), [len(corpus_of([d])) for d in collection]

    def score(document, length):
        half = 1.2 * (0.25 + 0.75 * length * len(lengths) / sum(lengths))
        return sum(
            math.log(1 + (len(lengths) - held[w] + 0.5) / (held[w] + 0.5))
            * (tf * 2.2 / (tf + half))
            * (bag(query)[w] * 2.2 / (bag(query)[w] + 1.2))
            for w, tf in bag(document).items()
        )

    expected = list(map(score, collection, lengths))
    assert scores_of(collection, query, ranker="bm25") == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3])
@given(documents, sentences)
def test_divergence_follows_its_formula(order, collection, query):
    everything = [sentence for document in collection for sentence in document]
    smoothed, pooled = twins.kneser_ney(everything, 3, N_WORDS), twins.count(everything, 1)
    asked, found = (
        twins.count(query, 3),
        scores_of(collection, query, ranker="kl", query_order=order),
    )
    for document, score in zip(collection, found, strict=True):
        expected, matched = 0, False
        for n in range(1, order + 1):
            all_counts = [
                c for d in collection for g, c in twins.count(d, n).items() if len(g) == n
            ]
            ratios = dict(
                enumerate(
                    good_turing_ratios(
                        count_histogram(torch.tensor(all_counts, dtype=int)).tolist()
                    )
                    or [0.5, 0.75],
                    1,
                )
            )
            counts = {g: c for g, c in twins.count(document, n).items() if len(g) == n}
            kept = {g: c * ratios.get(c, 1) for g, c in counts.items()}
            leftover = (sum(counts.values()) - sum(kept.values()) + 0.5) / (
                sum(counts.values()) + 1
            )
            expected += math.log(leftover) / order
            for gram in (counts.keys() & asked.keys()) - {(END,), (START,)}:
                own = kept[gram] / sum(c for g, c in counts.items() if g[:-1] == gram[:-1])
                corpus = pooled[gram] / pooled.total() if n == 1 else smoothed(gram[-1], gram[:-1])
                share, matched = asked[gram] / len(corpus_of([query])) / order, True
                expected += share * max(0, math.log(own / leftover / corpus))
        assert score == pytest.approx(expected * matched, abs=1e-4)


@given(documents, sentences)
def test_mutual_information_follows_its_formulas(collection, query):
    sets, held = [set(bag(document)) for document in collection], spreads(collection)

    def information(first, second):
        together = sum(first in words and second in words for words in sets)
        return math.log(together * len(sets) / held[first] / held[second]) if together else 0

    story = [word for word in WORDS if word in bag(query) and held[word]]
    keywords = [w for w in story if sum(information(w, v) for v in story) > 0.1 * len(story)]
    expected = [
        max(
            0,
            sum(information(k, w) for k in keywords for w in words)
            / (len(words) * len(keywords) or 1),
        )
        for words in sets
    ]
    found = scores_of(collection, query, ranker="mutual-information", keyword_threshold=0.1)
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"count": 2}, [0, 1, 0, 0.25]),
        ({"count": None, "threshold": 0.15}, [0.0625, 1, 0, 0.25]),
        ({"count": 3, "threshold": 0.3, "power": 0}, [0, 1, 0, 1]),
        ({"count": 3, "min_weight": 0.5}, [0, 1, 0, 0]),
    ],
)
def test_documents_are_chosen_by_count_or_threshold(options, expected):
    scores = CSR.from_torch(torch.tensor([[0.2, 0.8, 0.1, 0.4], [0, 0, 0, 0]]))
    ranker = RANKERS["tfidf"](scores, scores.values)
    weights, best = weigh_documents(ranker, scores, RetrievalSettings(**options))
    assert torch.stack([weights.dot(column) for column in torch.eye(4)], 1).tolist() == [
        expected,
        [0] * 4,
    ]
    assert best.tolist() == pytest.approx([0.8, 0])


@pytest.mark.parametrize("count", [1, 7, 150])
def test_the_chosen_documents_are_the_best_of_many(count):
    scores = torch.rand((5, 300), generator=torch.Generator().manual_seed(count)) ** 4
    scores[0] = 0.999 + scores[0] / 1000  # all in one bin
    sparse, settings = CSR.from_torch(scores), RetrievalSettings(count=count, power=0)
    weights = weigh_documents(RANKERS["tfidf"](sparse, sparse.values), sparse, settings)[0]
    assert torch.equal(scores.gather(1, weights.columns), scores.topk(count).values)
