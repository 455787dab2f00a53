"""Choosing among candidates that overlap: the best first."""

import torch
from torch import Tensor

from lmadapt_torch.correction.candidates import Candidates
from lmadapt_torch.tensors import expand_ranges, segment_sum, take, where_true


def best_first(found: Candidates, log_odds: Tensor) -> Tensor:
    """The rows with odds above even that no better, chosen one overlaps; in the text's order.

    Each round takes all that lead among their rivals, so it needs few rounds.
    """
    waiting = where_true(log_odds > 0)
    waiting = take(waiting, take(log_odds, waiting).argsort(descending=True, stable=True))
    chosen = [waiting[:0]]
    while len(waiting):
        words, ranks = expand_ranges(*found.spans.select(waiting))
        leaders = ranks.new_full((len(found.text),), len(waiting))
        leaders = take(leaders.scatter_reduce_(0, words, ranks, "amin"), words)
        leads = segment_sum(ranks, (leaders < ranks).long(), len(waiting)) == 0
        is_decided = segment_sum(ranks, take(leads, leaders).long(), len(waiting)) > 0
        chosen.append(take(waiting, where_true(leads)))
        waiting = take(waiting, where_true(~is_decided))
    rows = torch.cat(chosen)
    return take(rows, take(found.spans.firsts, rows).argsort())
