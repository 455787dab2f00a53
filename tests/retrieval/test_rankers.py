import math
import random
from collections import Counter

import pytest
import torch
from hypothesis import given

import lmadapt_torch
from lmadapt_torch.adapt import KnownText
from lmadapt_torch.ngram import (
    GroupCounts,
    count_ngrams,
    estimate_model,
    good_turing_ratios,
)
from lmadapt_torch.retrieval import RANKERS, RetrievalSettings, weigh_documents
from lmadapt_torch.tensors import CSR
from lmadapt_torch.text import END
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


def katz_model(document, collection, order, corpus_prob):
    """p(w | h, d): the document's discounted frequency, or else a_d times the corpus's."""

    def ngrams(text):
        return {
            gram: count for gram, count in twins.count(text, order).items() if len(gram) == order
        }

    pooled = [count for text in collection for count in ngrams(text).values()]
    ratios = good_turing_ratios([pooled.count(r) for r in range(8)]) or (0.5, 0.75)
    counts, totals = ngrams(document), Counter()
    for gram, count in counts.items():
        totals[gram[:-1]] += count
    seen = {g: c * dict(enumerate(ratios, 1)).get(c, 1) / totals[g[:-1]] for g, c in counts.items()}

    def left(prob):
        """The mass for unseen words, summed over the document's tokens."""
        unseen = {h: 1 - sum(prob(g) for g in counts if g[:-1] == h) for h in totals}
        return sum(totals[h] * unseen[h] for h in totals) + 0.5

    backoff = left(seen.get) / left(corpus_prob)
    return lambda gram: seen.get(gram, backoff * corpus_prob(gram))


@pytest.mark.parametrize("order", [1, 2, 3])
@given(documents, sentences)
def test_divergence_is_the_querys_log_likelihood_ratio(order, collection, query):
    """Which is -KL(query || document), but for a term that is the same for all documents."""
    everything = [sentence for document in collection for sentence in document]
    smoothed, pooled = twins.kneser_ney(everything, 3, N_WORDS), twins.count(everything, 1)

    def corpus_prob(gram):
        if len(gram) == 1:
            return pooled[gram] / len(corpus_of([everything])) or 1e-9
        return smoothed(gram[-1], gram[:-1])

    tokens = [(*history, word) for word, history in twins.tokens_with_histories(query)]
    found = scores_of(collection, query, ranker="kl", query_order=order, postings=2)
    for document, score in zip(collection, found, strict=True):
        expected = 0
        for n in range(1, order + 1):
            prob = katz_model(document, collection, n, corpus_prob)
            for gram in tokens:  # one that is too near the sentence's start is in no document
                gram = gram[-n:] if len(gram) >= n else (END,) * n
                expected += (
                    math.log(prob(gram) / corpus_prob(gram))
                    * 4 ** (order - n)
                    / sum(4**k for k in range(order))
                    / len(tokens)
                )
        assert score in (0, pytest.approx(expected, abs=1e-4))  # 0 is for no candidate


@pytest.mark.parametrize("order", [1, 3])
def test_divergence_finds_planted_documents_among_many_short_ones(order):
    draw = random.Random(0)

    def text(topic, length):
        pools = [[f"c{n}" for n in range(30)], [f"t{topic}x{n}" for n in range(25)]]
        words = [draw.choice(draw.choices(pools, [3, 1])[0]) for _ in range(length)]
        return "\n".join(" ".join(words[n : n + 10]) for n in range(0, length, 10))

    corpus = [text(n % 8, 300) for n in range(40)] + [text(n % 20, 10) for n in range(400)]
    settings = {"retrieval.query_order": order, "retrieval.postings": 16, "retrieval.count": 5}
    model = lmadapt_torch.train(corpus, dev=[text(0, 99)], config="retrieval-dynamic", set=settings)
    for topic in range(8):
        found = {int(document.doc) for document in model.retrieve(text(topic, 200), 5)}
        assert found == set(range(topic, 40, 8))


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
