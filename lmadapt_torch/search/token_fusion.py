"""Shallow fusion for a recogniser that writes a token at each step. Its shapes are fixed."""

from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.search.neutrality import Account, RivalTokens, capped
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.token_scorer import HotwordScorer
from lmadapt_torch.tensors import Selection, take

CANDIDATES = 32  # the top k tokens of a row are scored
WINDOW = 12.0  # if they are within so many nats of its best
_LOOP_TOKENS = 12  # a pair of tokens that comes again within so many earns nothing
_NO_TOKEN = -1


class FusedBeams(NamedTuple):
    """Each field is [beams, ...]."""

    states: Tensor  # the scorer's
    room: Tensor  # see `Account`
    withheld: Tensor


class Offers(NamedTuple):
    """The bonuses for one step."""

    tokens: Tensor  # [beams, candidates] the likeliest first; or `_NO_TOKEN`
    bonuses: Tensor  # [beams, candidates]
    floors: Tensor  # [beams] the bonus of any other token that is text
    room: Tensor  # [beams, candidates] the `Account` after each
    withheld: Tensor


class TokenFusion:
    def __init__(self, scorer: Scorer, end: int) -> None:
        """`end` is the token that ends a text."""
        self.scorer = scorer
        self.end = end
        self._is_text = scorer.spells_something
        self._has_letters = scorer.units.plain.has_letters.float()
        self._silent = self._is_text.argmin()  # a token that changes no state

    def start(self, documents: Tensor) -> FusedBeams:
        return FusedBeams(self.scorer.initial(documents), *Account.empty(documents))

    def no_offers(self, beams: FusedBeams) -> Offers:
        shape = len(beams.states), min(CANDIDATES, len(self._is_text))
        bonuses, room, withheld = beams.room.new_zeros((3, *shape))
        tokens = torch.full_like(bonuses, _NO_TOKEN, dtype=torch.int64)
        return Offers(tokens, bonuses, torch.zeros_like(beams.room), room, withheld)

    def offers(self, beams: FusedBeams, history: Tensor, scores: Tensor) -> Offers:
        """The bonuses after history [beams, length], for a recogniser's scores [beams, tokens]."""
        scorer = self.scorer
        scores = scores[:, : len(self._is_text)]
        top, tokens = scores.topk(min(CANDIDATES, scores.shape[1]))
        is_candidate = (top >= top[:, :1] - WINDOW) & (top > -torch.inf)
        labels = tokens.where(is_candidate, self._silent).flatten()
        after = beams.states[:, None].repeat(1, tokens.shape[1], 1).flatten(0, 1)
        bonuses = self._step(after, labels).view_as(tokens)

        may_earn = is_candidate & ~self._earns_nothing(history, tokens)
        accounts = Account(*(each[:, None].expand_as(tokens) for each in beams[1:]))
        if isinstance(scorer, HotwordScorer):
            is_word = take(scorer.has_letters, labels).view_as(tokens) | (bonuses > 0)
            rivals = RivalTokens(
                scores=top.float().masked_fill(~is_candidate, -torch.inf),
                bonuses=bonuses,
                advances=scorer.advances(after).view_as(tokens),
                may_earn=is_word & may_earn,
                is_word=is_word,
                goes_on=scorer.goes_on(after, labels).view_as(tokens) & is_word,
            )
            bonuses, changed = capped(
                rivals, self._word_scores(scores, top[:, :1]), Account(*beams[1:])
            )
            # A time stamp spells nothing, and so leaves the account as it was.
            is_text = take(self._is_text, labels).view_as(tokens) > 0
            pairs = zip(changed, accounts, strict=True)
            accounts = Account(*(new.where(is_text, old) for new, old in pairs))
            bonuses = bonuses.where(is_text, 0)
        else:
            bonuses = bonuses.where(may_earn, bonuses.clamp(max=0))
        floors = (beams.withheld - scorer.advances(beams.states)).clamp_(max=0)
        floors = floors.minimum(bonuses.amin(1))
        return Offers(tokens.masked_fill(~is_candidate, _NO_TOKEN), bonuses, floors, *accounts)

    def add_bonuses(self, scores: Tensor, offers: Offers) -> Tensor:
        """Adds them to scores [beams, tokens], in place."""
        tokens = offers.tokens.clamp(min=0)
        own = scores.gather(1, tokens) + offers.bonuses.to(scores)
        own.masked_fill_(offers.tokens == _NO_TOKEN, -torch.inf)
        width = min(scores.shape[1], len(self._is_text))
        floors = offers.floors[:, None].to(scores)
        scores[:, :width].addcmul_(floors, self._is_text[:width].to(scores))
        # No bonus is below the floor, so the maximum passes over the places of no candidate.
        return scores.scatter_reduce_(1, tokens, own, "amax")

    def follow(
        self, beams: FusedBeams, offers: Offers, parents: Tensor, tokens: Tensor
    ) -> FusedBeams:
        """The beams that put tokens [new beams] after their parents [new beams]."""
        states = beams.states.index_select(0, parents)
        self.scorer.step(states, tokens.where(tokens < len(self._is_text), self._silent))
        is_own = offers.tokens.index_select(0, parents) == tokens[:, None]
        room, withheld = (
            each.index_select(0, parents).where(is_own, 0).sum(1)
            for each in (offers.room, offers.withheld)
        )
        if isinstance(self.scorer, HotwordScorer):  # Any other token was paid no look-ahead.
            withheld = withheld.where(is_own.any(1), self.scorer.advances(states))
        return FusedBeams(states, room, withheld)

    def _step(self, states: Tensor, labels: Tensor) -> Tensor:
        """Takes the exact step, in place, in those rows whose labels are text."""
        rows = Selection(take(self._is_text, labels) > 0)
        own = rows.of(states).clone()
        bonuses = torch.zeros_like(labels, dtype=torch.float32)
        rows.add(bonuses, self.scorer.exact_step(own, rows.of(labels)))
        rows.put(states, own)
        return bonuses

    def _word_scores(self, scores: Tensor, tops: Tensor) -> Tensor:
        """The log-sum-exp [beams] of the tokens with letters. tops [beams, 1] are the best."""
        shares = (scores - tops).float().exp_()
        return (shares @ self._has_letters[: scores.shape[1]]).log_() + tops[:, 0]

    def _earns_nothing(self, history: Tensor, tokens: Tensor) -> Tensor:
        """True [beams, candidates] in a loop, and for a word where the recogniser would end."""
        recent = history[:, None, -_LOOP_TOKENS:]
        is_after_last = recent[:, :, :-1] == recent[:, :, -1:]
        loops = (is_after_last & (recent[:, :, 1:] == tokens[:, :, None])).any(2)
        return loops | ((tokens[:, :1] == self.end) & (tokens != self.end))
