"""Keeping hotwords from changing how a sequence-to-sequence recogniser punctuates.

Such a search compares beams of equally many tokens, and ranks texts by their mean score. With
plain bonuses, a beam that leaves out a comma reaches each hotword a step sooner and wins, and so
does a text that ends just after one. So a hotword may only win back what its own tokens cost among
the words that could stand there: it can become certain, and no more. The rest of its bonus is
withheld from all the words of that step alike, which keeps their order. Punctuation and digits
keep their scores, and a hotword that the recogniser is sure of changes nothing.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.tensors import take


class Account(NamedTuple):
    """Of the hotword that each beam has begun. Each field is [beams]."""

    cost: Tensor  # of its tokens so far, less what it has won back
    withheld: Tensor  # of its look-ahead, and so not to be repaid if it breaks off

    @staticmethod
    def empty(like: Tensor) -> "Account":
        return Account(torch.zeros_like(like).float(), torch.zeros_like(like).float())


class Candidates(NamedTuple):
    """The next tokens of all beams. Each field is [candidates]."""

    rows: Tensor
    scores: Tensor  # the recogniser's
    bonuses: Tensor  # the scorer's
    is_word: Tensor  # it has letters, or is a number within a hotword
    goes_on: Tensor  # whether the beam's hotword goes on with it


def capped(
    candidates: Candidates, word_log_probs: Tensor, accounts: Account
) -> tuple[Tensor, Tensor, Account]:
    """Each candidate's bonus; what the words of each row [rows] lose; each candidate's account.

    word_log_probs [rows] are the log-sum-exp of each row's scores of tokens that have letters.
    """
    rows, scores, bonuses, is_word, goes_on = candidates

    def best(values: Tensor) -> Tensor:
        floor = torch.full_like(word_log_probs, -torch.inf)
        return floor.scatter_reduce_(0, rows, values, "amax")

    own_costs = (take(word_log_probs, rows) - scores).clamp_(min=0)
    costs = own_costs + take(accounts.cost, rows) * goes_on
    excess = best((bonuses - costs).masked_fill(~is_word, -torch.inf)).clamp_(min=0)
    forgiven = (best(scores) - best(scores + bonuses)).clamp_(min=0).minimum(accounts.withheld)
    lost = take(excess, rows) * is_word
    after = Account(
        cost=(costs - bonuses + lost).clamp_(min=0) * is_word,
        withheld=take(accounts.withheld, rows) * goes_on + lost.minimum(bonuses.clamp(min=0)),
    )
    return bonuses - lost + take(forgiven, rows), excess, after
