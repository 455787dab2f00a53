import random

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.ngram.arpa.assembling import NgramList, assemble
from lmadapt_torch.ngram.arpa.suffix_order import assemble_in_suffix_order


def sections_of(draw, n_words, order, n_runs):
    """All n-grams of random runs of words. As after pruning, some are part of no longer one."""
    runs = [draw.choices(range(n_words), k=draw.randint(1, order + 2)) for _ in range(n_runs)]
    runs += [[word] for word in range(n_words)]
    return [
        sorted(
            {tuple(run[at : at + n]) for run in runs for at in range(len(run) - n + 1)},
            key=lambda ngram: ngram[::-1],
        )
        for n in range(1, order + 1)
    ]


def listings_of(sections, size, device="cpu"):
    values = torch.Generator().manual_seed(0)

    def listing(ngrams, order):
        words = torch.tensor(ngrams, dtype=torch.int32).view(-1, order).T.contiguous()
        logs = -torch.rand(2, len(ngrams), generator=values)
        return NgramList(words.to(device), *logs.to(device))

    return [
        [listing(ngrams[at : at + size], order) for at in range(0, len(ngrams) + 1, size)]
        for order, ngrams in enumerate(sections, 1)
    ]


def tables(model):
    index = model.index
    found = [*index.all_keys, *index.suffixes, *model.log_probs, *model.log_backoffs]
    return [(table.dtype, table.cpu().tolist()) for table in found]


@given(st.integers(0, 10_000), st.integers(1, 6), st.sampled_from([(0, 5), (6, 3), (400, 700)]))
def test_merging_gives_the_model_that_looking_up_does(seed, order, sizes):
    (n_runs, batch), draw = sizes, random.Random(seed)
    sections = sections_of(draw, 40, order, n_runs)
    merged = assemble_in_suffix_order(listings_of(sections, batch), 40)
    assert tables(merged) == tables(assemble(listings_of(sections, batch), 40)[0])


@pytest.mark.parametrize("n_runs", [10, 600])
@pytest.mark.parametrize("fault", ["swapped", "repeated", "no context", "no suffix"])
def test_a_file_that_cannot_be_merged_is_declined(fault, n_runs):
    for seed in range(8):
        draw = random.Random(seed)
        sections, row = sections_of(draw, 40, 4, n_runs), draw.choice([2, 3])
        at = draw.randrange(1, len(ngrams := sections[row]))
        if fault == "swapped":
            ngrams[at - 1], ngrams[at] = ngrams[at], ngrams[at - 1]
        elif fault == "repeated":
            ngrams.insert(at, ngrams[at])
        else:
            sections[row - 1].remove(ngrams[at][:-1] if fault == "no context" else ngrams[at][1:])
        for batch in (at, 10_000):  # the first puts the fault between two batches
            assert assemble_in_suffix_order(listings_of(sections, batch), 40) is None


def test_another_device_gives_the_same(other_device):
    sections = sections_of(random.Random(0), 40, 4, 400)
    found = tables(assemble_in_suffix_order(listings_of(sections, 700, other_device), 40))
    assert found == tables(assemble(listings_of(sections, 700), 40)[0])
