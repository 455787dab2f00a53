"""The n-gram index, counts, smoothing, back-off models and ARPA files."""

from lmadapt_torch.ngram.arpa_writer import write_arpa
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.counts import count_ngrams
from lmadapt_torch.ngram.discounts import good_turing_ratios
from lmadapt_torch.ngram.groups import GroupCounts
from lmadapt_torch.ngram.index import MAX_ORDER, NgramIndex
from lmadapt_torch.ngram.kneser_ney import kneser_ney

__all__ = [
    "MAX_ORDER",
    "BackoffModel",
    "GroupCounts",
    "NgramIndex",
    "count_ngrams",
    "good_turing_ratios",
    "kneser_ney",
    "write_arpa",
]
