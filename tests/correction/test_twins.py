"""The tensor algorithms of correcting, each against a slow and obvious twin."""

import math
import random
from collections import Counter
from functools import cache
from types import SimpleNamespace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.correction import default_weights
from lmadapt_torch.correction.candidates import Candidates, best_first
from lmadapt_torch.correction.judge import Pools
from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.passage import Passage, Spans
from lmadapt_torch.correction.proposals import screened, spans_of
from lmadapt_torch.correction.safeguards import is_safe
from lmadapt_torch.correction.similarity import Patterns
from lmadapt_torch.correction.spellings import MAX_SYMBOLS, Spellings
from lmadapt_torch.correction.tuning import aligned_places, errors_mended
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.text.words import Gap, Words
from tests.support.terms import corrector

pytest.importorskip("jellyfish")
wordfreq = pytest.importorskip("wordfreq")
CPU = torch.device("cpu")


def passage(text):
    return Passage(text, Language("en"), CPU)


def pairs_of(found):
    words = found.text.words
    spans = zip(found.spans.firsts.tolist(), found.spans.ends.tolist(), strict=True)
    olds = [found.text.text[words.starts[first] : words.ends[end - 1]] for first, end in spans]
    news = [term.written for term in found.lexicon.terms(found.entries)]
    return list(zip(olds, news, strict=True))


@cache
def common_length(one, other):
    if not (one and other):
        return 0
    if one[0] == other[0]:
        return 1 + common_length(one[1:], other[1:])
    return max(common_length(one[1:], other), common_length(one, other[1:]))


SPELLING = st.text("abz9", max_size=MAX_SYMBOLS)


@given(st.lists(st.tuples(SPELLING, SPELLING), min_size=1, max_size=8))
def test_similarity_is_that_of_the_longest_common_subsequence(pairs):
    terms, others = (Spellings.of(string_array(side), CPU) for side in zip(*pairs, strict=True))
    found = Patterns.of(terms).similarities(torch.arange(len(pairs)), others)
    expected = [2 * common_length(a, b) / max(1, len(a + b)) for a, b in pairs]
    assert found.tolist() == pytest.approx(expected)


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 4), st.integers(-3, 9)), max_size=20))
def test_the_choice_is_greedy(candidates):
    taken = set()
    expected = []
    for row in sorted(range(len(candidates)), key=lambda row: -candidates[row][2]):
        first, size, log_odds = candidates[row]
        if log_odds > 0 and taken.isdisjoint(range(first, first + size)):
            taken |= set(range(first, first + size))
            expected.append(row)
    firsts, sizes, log_odds = torch.tensor(candidates, dtype=torch.long).view(-1, 3).T.contiguous()
    found = SimpleNamespace(spans=Spans(firsts, sizes), text=range(20))
    chosen = best_first(found, log_odds.float())
    assert chosen.tolist() == sorted(expected, key=lambda row: candidates[row][0])


@given(st.lists(st.lists(st.sampled_from(["a", "A", "b", "é", "e"]), min_size=1), min_size=1))
def test_ngrams_are_counted_within_lines_whatever_their_case_and_accents(lines):
    text = passage("\n".join(map(" ".join, lines)))
    plain = [[word.lower().replace("é", "e") for word in line] for line in lines]
    for size in (1, 2, 3):
        ngrams = [tuple(line[first : first + size]) for line in plain for first in range(len(line))]
        counts = Counter(ngram for ngram in ngrams if len(ngram) == size)
        spans = Spans(torch.arange(len(text)), torch.full((len(text),), size))
        assert text.counts(text.ngrams(spans)).tolist() == [counts[ngram] for ngram in ngrams]


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), st.floats(-4, 4)), min_size=1))
def test_pooled_features_keep_to_their_text(candidates):
    def expected(old, term, log_odds):
        def probs(keeps):
            return [1 / (1 + math.exp(-each[2])) for each in candidates if keeps(*each[:2])]

        of_pair = [each[2] for each in candidates if each[:2] == (old, term)]
        n_sure = sum(torch.tensor(each[2]) > 1 for each in candidates)
        return [
            log_odds,
            math.log(1000 * (n_sure + 1.5) / (100 + 500)),
            math.log1p(sum(p * p for p in probs(lambda o, t: t == term and o != old))),
            sum(of_pair) / len(of_pair),
            math.log1p(sum(probs(lambda o, t: o == old and t != term))),
        ]

    olds, terms, log_odds = map(torch.tensor, zip(*candidates, strict=True))
    pools = Pools.of(olds, terms, olds * 0, torch.tensor([100]))
    found = Pools.concatenate([pools, pools]).features(log_odds.repeat(2))
    slow = torch.tensor([expected(*each) for each in candidates]).repeat(2, 1)
    assert torch.allclose(found, slow, atol=1e-4)


def test_words_and_what_parts_them():
    text = "O'Brien's co-op, U.S., l'eau\n你好 Zoe\u0308"
    words = Words.of(text)
    found = [text[start:end] for start, end in zip(words.starts, words.ends, strict=True)]
    assert found == ["O'Brien", "s", "co", "op", "U", "S", "l", "eau", "你", "好", "Zoe\u0308"]
    assert [Gap(gap).name[0] for gap in words.gaps] == list("BASJMJMABJS")
    assert words.vocabulary[-1].as_py() == "zoë"


def test_the_index_finds_nearly_all_that_comparing_all_pairs_would():
    chance = random.Random(0)
    rare = [word for word in wordfreq.top_n_list("en", 60_000)[30_000:] if len(word) > 5]
    terms = chance.sample([word.title() for word in rare if word.isalpha()], 300)

    def misheard(term):
        place = chance.randrange(len(term))
        return term[:place].lower() + chance.choice(["", "a", "e ", "n", "t"]) + term[place + 1 :]

    own = corrector("\n".join(terms))
    text = passage(". And then ".join(map(misheard, terms[:150])))
    spans = spans_of(text, 0, len(text))
    rows, entries = torch.cartesian_prod(
        torch.arange(len(spans.firsts)), torch.arange(len(own.lexicon))
    ).T.contiguous()
    every = screened(Candidates.of(text, own.lexicon, spans.select(rows), entries))
    every = every.filter(is_safe(every))
    close = pairs_of(every.filter(every.closeness > 0.8))
    close = {(old, new) for old, new in close if not old.startswith("then ")}
    found = set(pairs_of(own.candidates(text.text)))
    assert found <= set(pairs_of(every))
    assert len(close) > 100 and len(close - found) <= 0.02 * len(close)


def test_a_candidate_is_worth_the_errors_that_it_mends():
    reference = "we moved the logs to Grafana and then Ansel opened the graph on a screen"
    text = "we moved the logs to graph ana and then Anselm opened the graph on a screen"
    found = corrector("Grafana\nAnsell").candidates(text)
    truth = passage(reference)
    mended = errors_mended(found, truth, aligned_places(found.text, truth))
    by_pair = dict(zip(pairs_of(found), mended.tolist(), strict=True))
    assert by_pair["graph ana", "Grafana"] == 2
    assert by_pair["graph on a", "Grafana"] == -3
    assert by_pair["Anselm", "Ansell"] == 0


def test_a_term_gains_most_in_the_context_that_the_notes_have(model):
    notes = "The a1 a2 zorblat a3 a4 is what we use, and the a1 a2 zorblat a3 works well for us."
    own = corrector(notes, model=model)
    found = own.candidates("b1 b2 a1 a2 zorblad a3 a4 b1\nb1 b2 zorblet b2 b1")
    rows = [pairs_of(found).index((old, "zorblat")) for old in ("zorblad", "zorblet")]
    evidence = own.evidence(found, None)
    by_frequencies = evidence.features["adapted_gain"][rows]
    by_model = by_frequencies + evidence.model_gain[rows]
    assert by_frequencies[0] > by_frequencies[1] > 0
    assert by_model[0] > by_model[1] > 0 and not torch.allclose(by_model, by_frequencies)


def test_each_part_of_a_passage_is_judged_as_it_is_alone():
    own = corrector("Grafana\nAnsell\nClickHouse\nKubernetes")
    texts = [
        "graph ana is in click house, said Anselm",
        "",
        "Grafana and Graph Ana and ClickHouse run on Cooper Netties",
        "nothing here",
        "Cooper Netties\nand the graph ana of Grafana, or graph ana",
    ]
    judge = default_weights().judge(CPU)

    def inputs(*parts):
        evidence = own.evidence(own.candidates(*parts), None)
        return torch.stack([*evidence.features.values(), judge.log_odds(evidence)], 1)

    found = own.candidates(*texts)
    assert found.owners.unique().tolist() == [0, 2, 4]
    for number in (0, 2, 4):
        torch.testing.assert_close(inputs(*texts)[found.owners == number], inputs(texts[number]))
