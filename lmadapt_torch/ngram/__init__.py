"""The n-gram index, counts, smoothing, back-off models and ARPA files."""

from lmadapt_torch.ngram.arpa_reader import read_arpa
from lmadapt_torch.ngram.arpa_writer import write_arpa
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.counts import count_ngrams
from lmadapt_torch.ngram.discounts import good_turing_ratios, kept_counts
from lmadapt_torch.ngram.group_models import GroupModels
from lmadapt_torch.ngram.groups import GroupCounts
from lmadapt_torch.ngram.histories import word_marginals
from lmadapt_torch.ngram.index import MAX_ORDER, NgramIndex
from lmadapt_torch.ngram.merging import Merger, MixMethod
from lmadapt_torch.ngram.normalising import normalised, sums_to_one, with_backoffs
from lmadapt_torch.ngram.pruning import cut_off, prune
from lmadapt_torch.ngram.reindexing import restrict, with_text
from lmadapt_torch.ngram.smoothing import Smoothing, estimate
from lmadapt_torch.ngram.weights import TINY, mixture_weights

__all__ = [
    "MAX_ORDER",
    "TINY",
    "BackoffModel",
    "GroupCounts",
    "GroupModels",
    "Merger",
    "MixMethod",
    "NgramIndex",
    "Smoothing",
    "count_ngrams",
    "cut_off",
    "estimate",
    "good_turing_ratios",
    "kept_counts",
    "mixture_weights",
    "normalised",
    "prune",
    "read_arpa",
    "restrict",
    "sums_to_one",
    "with_backoffs",
    "with_text",
    "word_marginals",
    "write_arpa",
]
