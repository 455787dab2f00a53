"""Keeping hotwords from changing how a sequence-to-sequence recogniser punctuates.

Such a search compares beams of equally many tokens, and ranks texts by their mean score. With
plain bonuses, a beam that leaves out a comma reaches each hotword a step sooner and wins, and so
does a text that ends just after one. So a bonus is paid only as far as it is needed: up to twice
what the hotword's tokens have cost among the words that could stand there. A hotword that the
recogniser is sure of changes nothing, and no other token's score changes at all.
"""

from typing import NamedTuple

import torch
from torch import Tensor

_PAYOUT = 2.0  # for each nat of cost; at 1, a hotword could only tie with a word that was sure
_BELOW_A_MARK = 0.1  # nats


class Account(NamedTuple):
    """The bonus account of the hotword that each beam has begun. Each field is [beams]."""

    room: Tensor  # what its costs so far would still allow to be paid
    withheld: Tensor  # of its look-ahead, and so not to be repaid if it breaks off

    @staticmethod
    def empty(like: Tensor) -> "Account":
        return Account(torch.zeros_like(like).float(), torch.zeros_like(like).float())


class RivalTokens(NamedTuple):
    """The next tokens of all beams. Each field is [beams, candidates]."""

    scores: Tensor  # the recogniser's; -inf where there is no candidate
    bonuses: Tensor  # the scorer's
    advances: Tensor  # the look-ahead after each
    may_earn: Tensor
    is_word: Tensor  # it has letters, or is a number within a hotword
    goes_on: Tensor  # it is such a token, and goes on with the beam's hotword


def capped(
    candidates: RivalTokens, word_scores: Tensor, accounts: Account
) -> tuple[Tensor, Account]:
    """Each candidate's bonus, and its account.

    word_scores [beams] are the log-sum-exp of each one's scores of tokens that have letters.
    """
    scores, bonuses, advances, may_earn, is_word, goes_on = candidates
    withheld = accounts.withheld[:, None]

    def best_of_row(values: Tensor) -> Tensor:
        return values.amax(1, keepdim=True)

    # A hotword that ends here keeps what it was paid, and one that breaks off repays just that.
    settled = bonuses - advances
    repaid = (settled + withheld).clamp_(max=0) * ~goes_on
    due = torch.where(goes_on, bonuses + withheld, advances + settled.clamp(min=0))

    costs = (word_scores[:, None] - scores).clamp_(min=0).masked_fill_(scores.isinf(), 0)
    room = _PAYOUT * costs + accounts.room[:, None] * goes_on
    # No hotword starts in the place of a mark or a digit that the recogniser prefers.
    best_mark = best_of_row(scores.masked_fill(is_word, -torch.inf))
    must_yield = (best_mark >= best_of_row(scores)) & ~goes_on
    room = room.where(~must_yield, room.minimum(best_mark - scores - _BELOW_A_MARK).clamp_(min=0))

    # All of a row's hotwords lose alike, which keeps their order and so their letter case.
    excess = best_of_row((due - room).masked_fill(~may_earn, 0)).clamp_(min=0)
    lost = excess.where(may_earn, torch.inf).minimum(due.clamp(min=0))
    paid = due - lost
    return repaid + paid, Account((room - paid).clamp_(min=0) * is_word, lost)
