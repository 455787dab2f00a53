"""Giving a topic that has died half of the documents of a large one."""

import torch
from torch import Tensor

from lmadapt_torch.tensors import rank_within, take, where_true

_LEAST_SHARE = 0.05  # of the mean topic's tokens; a smaller one that leads no document is empty


def main_topics(topics: Tensor, by_slot: Tensor) -> Tensor:
    """Each document's largest topic, or -1 if it has no words; from two of [documents, slots]."""
    best, slots = by_slot.max(1, keepdim=True)
    return topics.gather(1, slots).masked_fill_(best <= 0, -1)[:, 0].long()


def refilled(main: Tensor, sizes: Tensor) -> Tensor:
    """The main topics [documents], with none of the topics of these sizes [topics] left empty.

    In each round, the topics with the most documents each give every second one to an empty topic.
    It ends early only if no topic has two documents. With nothing to do, it returns `main` itself.
    """
    is_small = sizes < _LEAST_SHARE * sizes.mean()
    while True:
        members = torch.bincount(main + 1, minlength=len(sizes) + 1)[1:]
        empty = where_true(is_small & (members == 0))
        if not len(empty):
            return main
        most, donors = members.sort(descending=True, stable=True)
        if not (count := min(len(empty), int((most > 1).sum()))):
            return main
        heirs = torch.arange(-1, len(sizes), device=main.device)
        heirs.scatter_(0, donors[:count] + 1, empty[:count])
        order, ranks = rank_within(main + 1, sizes.new_zeros(len(main)))
        is_moved = torch.empty_like(ranks).scatter_(0, order, ranks) % 2 == 1
        main = torch.where(is_moved, take(heirs, main + 1), main)


def renamed(topics: Tensor, old: Tensor, new: Tensor) -> Tensor:
    """The topics [documents, slots], with each one's old [documents] and new one swapped."""
    old = old[:, None].int()
    new = new[:, None].int()
    return torch.where(topics == old, new, torch.where(topics == new, old, topics))
