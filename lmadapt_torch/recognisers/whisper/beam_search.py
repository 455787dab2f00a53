"""Beam search over Whisper's decoder, as a batch. A search that is done leaves it.

It ranks texts and stops as `generate` of transformers does by default: by the mean score of a
token, once no running beam is better than the worst of `beam` finished ones.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.recognisers.protocol import Fusion
from lmadapt_torch.recognisers.whisper.decoder import Decoder, KvCache
from lmadapt_torch.search.generation import LogitsProcessor, for_shrinking_batch
from lmadapt_torch.tensors import take, where_true

# It takes the running searches' numbers [searches], their tokens [searches * beam, length] with the
# prompt, and the next token's scores [searches * beam, vocabulary]. It returns new scores.
LogitFilter = Callable[[Tensor, Tensor, Tensor], Tensor]

_LONGEST_PERIOD = 64  # tokens


class Beams(NamedTuple):
    """Token sequences. Each field is [..., length]."""

    tokens: Tensor
    log_probs: Tensor  # Whisper's own, before any filter
    parents: Tensor  # the beam that predicted each token

    def extended(self, parents: Tensor, tokens: Tensor, log_probs: Tensor) -> "Beams":
        """Appends a token to each of the chosen beams. All three are [searches, chosen]."""
        rows = parents[:, :, None].expand(-1, -1, self.tokens.shape[2])
        pairs = zip(self, (tokens, log_probs, parents), strict=True)
        return Beams(*(torch.cat([old.gather(1, rows), new[:, :, None]], 2) for old, new in pairs))


class Searched(NamedTuple):
    best: Beams  # [searches, steps] after the prompt; padded with the end of text
    queries: Tensor  # [searches, steps, alignment heads, head size] along the best path
    first_log_probs: Tensor  # [searches, vocabulary] after the start of transcript


def beam_search(
    decoder: Decoder,
    cache: KvCache,
    prompts: Tensor,
    start: int,
    end: int,
    limits: Tensor,
    filters: Sequence[LogitFilter],
) -> Searched:
    """Goes on from prompts [searches, length], for at most limits [searches] tokens and the end.

    `start` is the place in the prompts of the start of transcript. The cache is used up.
    """
    n_searches, beam, _ = cache.visible.shape
    device = limits.device
    prompts = prompts[:, None].expand(-1, beam, -1)
    for place, tokens in enumerate(prompts.unbind(2)):
        log_probs, queries = decoder.step(cache, tokens)
        if place == start:
            first_log_probs = log_probs[:, 0]

    running = torch.arange(n_searches, device=device)
    paths = Beams(prompts[:, :, :0], log_probs[:, :, :0], prompts[:, :, :0])
    totals = pad(torch.zeros((n_searches, 1), device=device), (0, beam - 1), value=-torch.inf)
    finished = torch.full_like(totals, -torch.inf)  # the best mean scores of ended texts
    best = _BestPaths(n_searches, int(limits.max()) + 1, end, device)
    is_end = torch.arange(log_probs.shape[2], device=device) == end
    all_queries = []
    while True:
        length = paths.tokens.shape[2] + 1
        of_all_searches = queries.new_zeros((n_searches, *queries.shape[1:]))
        all_queries.append(of_all_searches.index_copy_(0, running, queries))
        history = torch.cat([prompts.index_select(0, running), paths.tokens], 2).flatten(0, 1)
        scores = log_probs.flatten(0, 1)
        for logit_filter in filters:
            scores = logit_filter(running, history, scores)
        must_end = (take(limits, running) < length)[:, None, None]
        scores = scores.view_as(log_probs).masked_fill(must_end & ~is_end, -torch.inf)

        # Twice the beam, so that enough go on even if each beam's best token ends it.
        candidates, cells = (totals[:, :, None] + scores).flatten(1).topk(2 * beam)
        parents = cells // len(is_end)
        tokens = cells % len(is_end)
        own_log_probs = log_probs.flatten(1).gather(1, cells)
        columns = parents, tokens, own_log_probs

        means = (candidates / length).masked_fill(tokens != end, -torch.inf)[:, :beam]
        top, chosen = means.max(1, keepdim=True)
        ended = paths.extended(*(column.gather(1, chosen) for column in columns))
        best.update(running, ended, top > finished[:, :1])
        finished = torch.cat([finished, means], 1).topk(beam).values

        totals, chosen = candidates.masked_fill(tokens == end, -torch.inf).topk(beam)
        paths = paths.extended(*(column.gather(1, chosen) for column in columns))
        cache.follow(paths.parents[:, :, -1])
        going = where_true(totals[:, 0] / length > finished[:, -1])
        if not len(going):
            break
        if len(going) < len(running):
            running = take(running, going)
            totals = totals.index_select(0, going)
            finished = finished.index_select(0, going)
            paths = Beams(*(column.index_select(0, going) for column in paths))
            cache.keep(going)
        log_probs, queries = decoder.step(cache, paths.tokens[:, :, -1])

    found = Beams(*(column[:, :length] for column in best.paths))
    queries = torch.stack(all_queries, 1)  # [searches, steps, beam, alignment heads, head size]
    beams = found.parents[:, :, None, None, None].expand(-1, -1, 1, *queries.shape[3:])
    return Searched(found, queries.gather(2, beams)[:, :, 0], first_log_probs)


class _BestPaths:
    """Each search's best finished path so far."""

    def __init__(self, n_searches: int, width: int, end: int, device: torch.device) -> None:
        tokens = torch.full((n_searches, width), end, device=device)
        self.paths = Beams(tokens, torch.zeros_like(tokens).float(), torch.zeros_like(tokens))

    def update(self, searches: Tensor, ended: Beams, is_better: Tensor) -> None:
        """Takes the paths [searches, 1, length] for which is_better [searches, 1] holds."""
        for kept, new in zip(self.paths, ended, strict=True):
            rows = kept.index_select(0, searches)
            start = rows[:, : new.shape[2]]
            start.copy_(new[:, 0].where(is_better, start))
            kept.index_copy_(0, searches, rows)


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
