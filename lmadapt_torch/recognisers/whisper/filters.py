"""What changes Whisper's scores in a search. Each has fixed shapes, and changes state in place."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.search import Scorer
from lmadapt_torch.search.token_fusion import TokenFusion

_LONGEST_PERIOD = 64  # tokens
RECENT_TOKENS = 2 * _LONGEST_PERIOD


class RunningBeams(NamedTuple):
    """Those of the searches that have a filter, and are still in the batch."""

    clips: Tensor  # [searches]
    recent: Tensor  # [searches * beam, `RECENT_TOKENS`] with the prompt, and -1 before it
    parents: Tensor  # [searches, beam] each one's beam in the step before


# It returns new scores [searches * beam, vocabulary] of the next token, and may overwrite the old.
# One that waits for the device has a true attribute `waits`.
LogitFilter = Callable[[RunningBeams, Tensor], Tensor]


class ShallowFusion:
    """Adds the scorer's bonuses. It serves one search of each clip."""

    def __init__(self, scorer: Scorer, documents: Tensor, beam: int, end: int) -> None:
        """documents [clips] say whose evidence each has."""
        self._fusion = TokenFusion(scorer, end)
        self.waits = scorer.waits
        # These are [clips * beam, ...]. A prompt spells nothing, so it follows like any token.
        self._beams = self._fusion.start(documents.repeat_interleave(beam))
        self._offers = self._fusion.no_offers(self._beams)

    def __call__(self, running: RunningBeams, scores: Tensor) -> Tensor:
        beam = running.parents.shape[1]
        firsts = running.clips[:, None] * beam
        parents = (firsts + running.parents).flatten()
        beams = self._fusion.follow(self._beams, self._offers, parents, running.recent[:, -1])
        offers = self._fusion.offers(beams, running.recent, scores)
        rows = (firsts + torch.arange(beam, device=firsts.device)).flatten()
        for kept, new in zip((*self._beams, *self._offers), (*beams, *offers), strict=True):
            kept.index_copy_(0, rows, new)
        return self._fusion.add_bonuses(scores, offers)


def forbid_loops(beams: RunningBeams, scores: Tensor) -> Tensor:
    """After the same run of tokens twice, forbids the token that would begin it a third time."""
    periods = torch.arange(1, _LONGEST_PERIOD + 1, device=scores.device)
    latest_first = beams.recent.flip(1)
    recent = latest_first[:, :_LONGEST_PERIOD]  # [rows, periods]
    earlier = latest_first.unfold(1, _LONGEST_PERIOD, 1)[:, 1:]  # [rows, periods, periods]
    matches = (earlier == recent[:, None]) & (earlier >= 0)
    is_repeated = (matches | (periods[:, None] < periods)).all(2)
    penalties = torch.zeros_like(recent).float().masked_fill(is_repeated, -torch.inf)
    return scores.scatter_add(1, recent.clamp(min=0), penalties)
