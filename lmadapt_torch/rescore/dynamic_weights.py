"""Interpolation weights that are fitted to each utterance, as Choi and Oh compare them."""

import torch
from torch import Tensor

from lmadapt_torch.adapt.mixers.mixer import running_history
from lmadapt_torch.nbest import Hypotheses
from lmadapt_torch.ngram import TINY
from lmadapt_torch.tensors import run_starts, segment_sum, take, where_true

TOP_RANKS = 10
_EM_STEPS = 10
_ONLINE_WEIGHTS = 8


def stretches(lists: Hypotheses, before: Tensor, after: Tensor) -> Tensor:
    """The stretch of each token, [tokens], given two totals [hypotheses] to rank the lists by.

    A slot is sensitive if, at any of the top ranks, the two rankings have different words in it.
    A stretch is a run of sensitive slots, or of stable ones.
    """
    networks = lists.networks
    balance = networks.arcs.new_zeros(len(networks.slots) * TOP_RANKS)
    for totals, sign in ((before, 1), (after, -1)):
        ranks = take(lists.ranks(totals), networks.hypotheses)
        cells = take(networks.arcs * TOP_RANKS + ranks, where_true(ranks < TOP_RANKS))
        balance += sign * torch.bincount(cells, minlength=len(balance))
    moved = balance.view(-1, TOP_RANKS).abs().sum(1)
    sensitive = segment_sum(networks.slots, moved, len(networks.utterances)) > 0
    of_slots = run_starts(networks.utterances * 2 + sensitive).cumsum(0) - 1
    return take(take(of_slots, networks.slots), networks.arcs)


def stretch_log_probs(general: Tensor, adapted: Tensor, start: Tensor, groups: Tensor) -> Tensor:
    """Log probabilities [tokens], with a weight for each group, by EM on its tokens.

    These are Choi and Oh's equations 5 and 6. All four are [tokens]. A pseudo-count of one, at the
    mean of `start`, keeps a weight below 1.
    """
    size = int(groups.max()) + 1
    counts = torch.bincount(groups, minlength=size)
    weights = prior = segment_sum(groups, start, size) / counts
    for _ in range(_EM_STEPS):
        by_token = take(weights, groups)
        responsibilities = by_token * adapted / general.lerp(adapted, by_token).clamp_(min=TINY)
        weights = (segment_sum(groups, responsibilities, size) + prior) / (counts + 1)
    return general.lerp(adapted, take(weights, groups)).clamp_(min=TINY).log_()


def online_log_probs(lists: Hypotheses, general: Tensor, adapted: Tensor) -> Tensor:
    """Log probabilities [tokens], with a weight that follows the hypothesis so far.

    It is the posterior mean over a grid of weights, given the earlier words.
    """
    weights = (torch.arange(_ONLINE_WEIGHTS, device=general.device) + 0.5) / _ONLINE_WEIGHTS
    log_probs = (general + weights[:, None] * (adapted - general)).clamp_(min=TINY).log_()
    return (
        running_history(log_probs, lists.text, None).total.log_softmax(0) + log_probs
    ).logsumexp(0)
