"""The n-gram index, counts, smoothing, back-off models and ARPA files."""

from lmadapt_torch.ngram.arpa.reader import read_arpa
from lmadapt_torch.ngram.arpa.spelling import Spelling
from lmadapt_torch.ngram.arpa.writer import write_arpa
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.estimate.count import count_ngrams
from lmadapt_torch.ngram.estimate.discounts import good_turing_ratios, kept_counts
from lmadapt_torch.ngram.estimate.interpolate import Smoothing, estimate_model
from lmadapt_torch.ngram.estimate.merge_counts import count_shards
from lmadapt_torch.ngram.group_counts import GroupCounts
from lmadapt_torch.ngram.group_models import GroupModels
from lmadapt_torch.ngram.histories import word_marginals
from lmadapt_torch.ngram.index import NgramIndex
from lmadapt_torch.ngram.mixing import Merger, MixMethod
from lmadapt_torch.ngram.mixture_em import TINY, fit_figures, mean_loss, mixture_weights
from lmadapt_torch.ngram.normalising import normalised, sums_to_one, with_backoffs
from lmadapt_torch.ngram.pruning import cut_off, prune
from lmadapt_torch.ngram.reindexing import restrict, with_counts, with_text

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
    "estimate_model",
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
