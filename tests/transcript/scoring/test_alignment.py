import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.text import Corpus
from lmadapt_torch.transcript.scoring.alignment import align, edit_counts
from tests.support.lists import (
    alignment,
    cost,
    drawn_lists,
    hypotheses_of,
    random_values,
    seeds,
    short_texts,
    slots,
    with_ends,
)


def bare(texts):
    words = torch.tensor([word for text in texts for word in text], dtype=torch.int32)
    return Corpus(words, torch.tensor([0, *map(len, texts)]).cumsum(0))


@given(st.lists(st.tuples(short_texts, short_texts), min_size=1, max_size=12))
def test_counts_and_alignments_match_the_recursion(pairs):
    references, hypotheses = map(bare, zip(*pairs, strict=True))
    counts = edit_counts(references, hypotheses).T.tolist()
    for (reference, hypothesis), (wrong, deleted, inserted) in zip(pairs, counts, strict=True):
        assert (wrong + deleted + inserted, wrong) == cost(tuple(reference), tuple(hypothesis))
        assert deleted - inserted == len(reference) - len(hypothesis)
    marks = zip(*(part.tolist() for part in align(references, hypotheses)), strict=True)
    assert list(marks) == [mark for pair in pairs for mark in alignment(*pair)]


@given(drawn_lists, seeds)
def test_word_posteriors_match_sums_over_slots(lists, seed):
    tensors = hypotheses_of(lists)
    posteriors = tensors.log_posteriors(3 * random_values(len(tensors), seed)).exp()
    expected, remaining = [], iter(posteriors.tolist())
    for hypotheses in lists:
        weighed = [(filled, next(remaining)) for filled in slots(with_ends(hypotheses))]
        assert sum(weight for _, weight in weighed) == pytest.approx(1, abs=1e-5)
        for filled, _ in weighed:
            for slot, word in filled.items():
                expected.append(sum(weight for other, weight in weighed if other.get(slot) == word))
    networks = tensors.networks
    assert networks.posteriors(posteriors)[networks.arcs].tolist() == pytest.approx(
        expected, abs=1e-5
    )
