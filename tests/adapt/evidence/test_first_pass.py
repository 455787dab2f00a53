from collections import Counter
from dataclasses import replace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.adapt import FirstPass, FirstPassEvidence, NoteSet, interpolate
from lmadapt_torch.text import END, START, Corpus
from tests.support.lists import drawn_lists, hypotheses_of
from tests.support.texts import corpus_of


def no_notes(count):
    return NoteSet.empty(count, torch.device("cpu"))


def heard(lists, posteriors, documents=None, confident=None):
    tensors = hypotheses_of(lists, documents=documents)
    text = tensors.text
    whole = Corpus(text.words, text.offsets[tensors.offsets[tensors.documents]])
    confident = torch.ones(len(text), dtype=torch.bool) if confident is None else confident
    return FirstPass(
        whole,
        tensors.utterances[text.documents],
        torch.tensor(posteriors)[text.documents],
        confident,
    )


def first_pass_evidence(core, first_pass, notes, window=None):
    queries, firsts, positions = first_pass.queries(core)
    evidence = FirstPassEvidence.of(core, first_pass, notes, window)
    return evidence.at(first_pass.utterances[firsts]), queries, positions


@pytest.mark.parametrize("with_notes", [False, True])
def test_probabilities_sum_to_one(any_model, with_notes):
    core, new = any_model.core, any_model.core.n_words
    if not core.adapters:
        pytest.skip("nothing adapts")
    lists = [[[3, 9, new], [3, 9, 8]], [[3, 9, 8, new + 1], [9], []], [[9, 8]]]
    notes = no_notes(3)
    if with_notes:  # some for all, and some for the last utterance
        for words, assigned in (([3, 9, new + 2], [0, 0, 0]), ([9, 4], [-1, -1, 0])):
            notes = notes.with_source(
                corpus_of([[words]]), torch.tensor([0]), torch.tensor(assigned)
            )
    evidence, queries, _ = first_pass_evidence(
        core, heard(lists, [0.7, 0.3, 0.5, 0.4, 0.1, 1], [0, 2, 3]), notes
    )
    mixed = interpolate(core, core.mixers["given"], evidence, queries)
    places, words = torch.cartesian_prod(
        torch.arange(len(evidence.states)), torch.arange(new + 3)
    ).T
    asked = queries.for_words(places, words.int(), core.background.index)
    interpolation = replace(
        mixed, queries=asked, parts=core.propose(evidence, asked, mixed.inferred)
    )
    probs = interpolation.probs * ((words < new) | interpolation.predictable)
    assert torch.allclose(probs.view(-1, new + 3).sum(1), torch.ones(1), atol=1e-4)


@given(drawn_lists, st.randoms(use_true_random=False))
def test_the_cache_holds_the_other_utterances_by_posterior(model, lists, draw):
    posteriors = [[draw.randrange(9) / 8 for _ in hypotheses] for hypotheses in lists]
    flat = [posterior for row in posteriors for posterior in row]
    evidence, queries, positions = first_pass_evidence(
        model.core, heard(lists, flat), no_notes(len(lists))
    )
    bigrams = model.core.adapters["cache"].propose(evidence, queries).probs[1, positions]

    def pairs(words):
        return zip([START, *words], [*words, END], strict=True)

    expected = []
    for own, hypotheses in enumerate(lists):
        counts = Counter()
        for other in set(range(len(lists))) - {own}:
            for words, posterior in zip(lists[other], posteriors[other], strict=True):
                for pair in pairs(words):
                    counts[pair] += posterior
                    counts[pair[0]] += posterior
        expected += [
            counts[pair] / (counts[pair[0]] or 1) for words in hypotheses for pair in pairs(words)
        ]
    assert bigrams.tolist() == pytest.approx(expected, abs=1e-5)


def test_a_query_keeps_only_confident_words(model):
    confident = torch.tensor([True, False, True, True, False, True])
    evidence = first_pass_evidence(
        model.core, heard([[[3, 4], [3, 5]]], [0.75, 0.25], None, confident), no_notes(1)
    )[0]
    assert evidence.known.word_counts.to_dense()[0, 3:6].tolist() == [1, 0, 0]


def test_a_window_has_an_utterance_and_those_before_it_in_its_document(model):
    first_pass = heard([[[3]], [[4], [5]], [[6]], [[7]]], [1, 0.75, 0.25, 1, 1], [0, 3, 4])
    evidence = first_pass_evidence(model.core, first_pass, no_notes(4), window=2)[0]
    assert evidence.known.word_counts.to_dense()[:, 3:8].tolist() == [
        [1, 0, 0, 0, 0],
        [1, 0.75, 0.25, 0, 0],
        [0, 0.75, 0.25, 1, 0],
        [0, 0, 0, 0, 1],
    ]
    assert evidence.states.unique().tolist() == [0, 1, 2, 3]
