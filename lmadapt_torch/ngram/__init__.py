"""The n-gram index, counts, smoothing, back-off models and ARPA files."""

from lmadapt_torch.ngram.arpa_reader import read_arpa
from lmadapt_torch.ngram.arpa_spelling import Spelling
from lmadapt_torch.ngram.arpa_writer import write_arpa
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.counts import count_ngrams
from lmadapt_torch.ngram.discounts import good_turing_ratios, kept_counts
from lmadapt_torch.ngram.group_models import GroupModels
from lmadapt_torch.ngram.groups import GroupCounts
from lmadapt_torch.ngram.histories import word_marginals
from lmadapt_torch.ngram.index import NgramIndex
from lmadapt_torch.ngram.merging import Merger, MixMethod
from lmadapt_torch.ngram.normalising import normalised, sums_to_one, with_backoffs
from lmadapt_torch.ngram.pruning import cut_off, prune
from lmadapt_torch.ngram.reindexing import restrict, with_counts, with_text
from lmadapt_torch.ngram.shard_counts import count_shards
from lmadapt_torch.ngram.smoothing import Smoothing, estimate
from lmadapt_torch.ngram.weights import TINY, fit_figures, mean_loss, mixture_weights

__all__ = [
    "TINY",
    "BackoffModel",
    "GroupCounts",
    "GroupModels",
    "Merger",
    "MixMethod",
    "NgramIndex",
    "Smoothing",
    "Spelling",
    "count_ngrams",
    "count_shards",
    "cut_off",
    "estimate",
    "fit_figures",
    "good_turing_ratios",
    "kept_counts",
    "mean_loss",
    "mixture_weights",
    "normalised",
    "prune",
    "read_arpa",
    "restrict",
    "sums_to_one",
    "with_backoffs",
    "with_counts",
    "with_text",
    "word_marginals",
    "write_arpa",
]
