"""Logit filters: what changes the scores of Whisper's next token."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.search.generation import LogitsProcessor, for_shrinking_batch
from lmadapt_torch.speech.recognisers.protocol import Fusion
from lmadapt_torch.speech.recognisers.whisper.beam_search import LogitFilter

_LONGEST_PERIOD = 64  # tokens


def suppress_tokens(always: Tensor, at_first: Tensor, prompt_length: int) -> LogitFilter:
    """The masks are [vocabulary]. `at_first` holds for the first token after the prompt."""

    def suppressed(searches: Tensor, tokens: Tensor, scores: Tensor) -> Tensor:
        mask = always | at_first if tokens.shape[1] == prompt_length else always
        return scores.masked_fill(mask, -torch.inf)

    return suppressed


def by_search(filter_sets: Sequence[Sequence[LogitFilter]], n_clips: int) -> LogitFilter:
    """Search `n * n_clips + clip` gets the nth set, which knows it by its clip.

    It overwrites the scores, so it must follow a filter that copies them: `suppress_tokens`.
    """

    def filtered(searches: Tensor, tokens: Tensor, scores: Tensor) -> Tensor:
        beam = len(tokens) // len(searches)
        firsts = torch.arange(len(filter_sets) + 1, device=searches.device) * n_clips
        spans = pairwise(torch.searchsorted(searches, firsts).tolist())
        for filters, (start, stop) in zip(filter_sets, spans, strict=True):
            rows = slice(start * beam, stop * beam)
            for each in filters if start < stop else ():
                scores[rows] = each(searches[start:stop] % n_clips, tokens[rows], scores[rows])
        return scores

    return filtered if any(filter_sets) else lambda searches, tokens, scores: scores


def shallow_fusion(fusion: Fusion, end: int) -> LogitFilter:
    """Adds the scorer's bonuses. It serves one search."""
    return for_shrinking_batch(LogitsProcessor(fusion.scorer, fusion.context_ids, end))


def forbid_loops(clips: Tensor, tokens: Tensor, scores: Tensor) -> Tensor:
    """After the same run of tokens twice, forbids the token that would begin it a third time."""
    periods = torch.arange(1, _LONGEST_PERIOD + 1, device=tokens.device)
    latest_first = pad(tokens, (2 * _LONGEST_PERIOD, 0), value=-1).flip(1)[:, : 2 * _LONGEST_PERIOD]
    recent = latest_first[:, :_LONGEST_PERIOD]  # [rows, periods]
    earlier = latest_first.unfold(1, _LONGEST_PERIOD, 1)[:, 1:]  # [rows, periods, periods]
    matches = (earlier == recent[:, None]) & (earlier >= 0)
    is_repeated = (matches | (periods[:, None] < periods)).all(2)
    penalties = torch.zeros_like(recent).float().masked_fill(is_repeated, -torch.inf)
    return scores.scatter_add(1, recent.clamp(min=0), penalties)
