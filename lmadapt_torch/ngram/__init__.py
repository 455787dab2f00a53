"""The n-gram index, counts, smoothing, back-off models and ARPA files."""

from lmadapt_torch.ngram.arpa.reader import read_arpa
from lmadapt_torch.ngram.arpa.spelling import Spelling
from lmadapt_torch.ngram.arpa.writer import check_arpa_name, write_arpa
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.estimate.count import count_ngrams
from lmadapt_torch.ngram.estimate.discounts import (
    count_histogram,
    counts_of_counts,
    discounted_counts,
    good_turing_ratios,
)
from lmadapt_torch.ngram.estimate.interpolate import Smoothing, estimate_model
from lmadapt_torch.ngram.estimate.merge_counts import count_shards
from lmadapt_torch.ngram.extending import with_counts
from lmadapt_torch.ngram.group_counts import GroupCounts
from lmadapt_torch.ngram.group_models import GroupModels
from lmadapt_torch.ngram.index import NgramIndex, Partition
from lmadapt_torch.ngram.kenlm.reader import is_kenlm_binary, read_kenlm
from lmadapt_torch.ngram.mixing import MixMethod, ModelMixture
from lmadapt_torch.ngram.mixture_em import TINY, fit_metrics, mean_loss, mixture_weights
from lmadapt_torch.ngram.normalising import (
    history_log_probs,
    normalised,
    sums_to_one,
    with_backoffs,
    word_marginals,
)
from lmadapt_torch.ngram.pruning import cut_off, limit_vocabulary, prune
from lmadapt_torch.ngram.reindexing import restrict, with_few_ngrams
