"""Beam search over Whisper's decoder, as a batch. A step has no wait for the device.

It ranks texts and stops as `generate` of transformers does by default: by the mean score of a
token, once no running beam is better than the worst of `beam` finished ones.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.recognisers.whisper.decoder import Decoder, KvCache
from lmadapt_torch.recognisers.whisper.filters import RECENT_TOKENS, LogitFilter, RunningBeams
from lmadapt_torch.tensors import Graphed, has_fixed_shapes, select_rows, where_true

_STEPS_UNWATCHED = 8  # for fixed shapes, between two looks at whether all searches are done


class Beams(NamedTuple):
    """Token sequences. Each field is [..., length]."""

    tokens: Tensor  # padded with the end of text
    log_probs: Tensor  # Whisper's own, before any filter
    parents: Tensor  # the beam that predicted each token

    def extended(
        self, place: Tensor, tokens: Tensor, log_probs: Tensor, parents: Tensor
    ) -> "Beams":
        """Puts a token at place [1] of each chosen beam. The others are [searches, chosen]."""
        rows = parents[:, :, None].expand(-1, -1, self.tokens.shape[2])
        pairs = zip(self, (tokens, log_probs, parents), strict=True)
        return Beams(
            *(old.gather(1, rows).index_copy_(2, place, new[:, :, None]) for old, new in pairs)
        )


class Searched(NamedTuple):
    best: Beams  # [searches, steps] after the prompt
    queries: Tensor  # [searches, steps, alignment heads, head size] along the best path
    first_log_probs: Tensor  # [searches, vocabulary] after the start of transcript


class Rules(NamedTuple):
    end: int  # the end of text
    suppressed: Tensor  # [vocabulary] true for the tokens that are never written
    not_first: Tensor  # [vocabulary] and for those that no text begins with
    # Search `n * clips + clip` has the nth set.
    filter_sets: Sequence[Sequence[LogitFilter]]


class _Running(NamedTuple):
    """The searches that are still in the batch. Each field is [searches, ...]."""

    numbers: Tensor
    limits: Tensor
    is_going: Tensor
    totals: Tensor  # [searches, beam]
    finished: Tensor  # [searches, beam] the best mean scores of ended texts
    recent: Tensor  # [searches, beam, `RECENT_TOKENS`]
    parents: Tensor  # [searches, beam]


class WhisperSearch:
    def __init__(self, decoder: Decoder, cache: KvCache, rules: Rules, limits: Tensor) -> None:
        """Each search has at most limits [searches] tokens and the end. The cache is used up."""
        self._decoder = decoder
        self._cache = cache
        self._rules = rules
        self._n_searches, beam = cache.rows.shape
        self._n_clips = self._n_searches // len(rules.filter_sets)
        self._most_steps = int(limits.max()) + 1
        self._place = limits.new_zeros(1)  # the steps so far
        self._is_end = torch.arange(len(rules.suppressed), device=limits.device) == rules.end
        never = torch.full((self._n_searches, beam), -torch.inf, device=limits.device)
        self._running = _Running(
            numbers=torch.arange(self._n_searches, device=limits.device),
            limits=limits,
            is_going=torch.ones_like(limits, dtype=torch.bool),
            totals=pad(never[:, 1:], (1, 0)),
            finished=never,
            recent=limits.new_full((*never.shape, RECENT_TOKENS), -1),
            parents=torch.zeros_like(cache.rows),
        )
        ends = limits.new_full((*never.shape, self._most_steps), rules.end)
        self._paths = Beams(ends, torch.zeros_like(ends).float(), torch.zeros_like(ends))
        self._best = Beams(*(column[:, 0].clone() for column in self._paths))
        _, n_heads, _, size = cache.alignment_keys.shape
        shape = self._most_steps, self._n_searches, beam, n_heads, size
        self._queries = cache.alignment_keys.new_empty(shape)
        self._find_sets()

    def run(self, prompts: Tensor, start: int) -> Searched:
        """Goes on from prompts [searches, length], whose start of transcript is at `start`."""
        length = prompts.shape[1]
        room = self._cache.make_room(length, length - 1 + self._most_steps) - (length - 1)
        first_log_probs = self._read(prompts, start)
        is_fixed = has_fixed_shapes(prompts)
        step = self._graphed_step()
        n_steps = 0
        while n_steps < self._most_steps:
            if not room:
                room = self._cache.make_room(1, self._most_steps - n_steps)
                step = self._graphed_step()
            count = min(room, _STEPS_UNWATCHED if is_fixed else 1)
            for _ in range(count):
                step()
            n_steps += count
            room -= count
            going = where_true(self._running.is_going)
            if not len(going):
                break
            # Fixed shapes change only when the cache's must.
            if len(going) < len(self._running.numbers) and not (is_fixed and room):
                self._keep(going)
        return Searched(*self._found(), first_log_probs)

    def _read(self, prompts: Tensor, start: int) -> Tensor:
        """Feeds all but the last token, and returns the log probabilities after that at `start`."""
        recent = self._running.recent
        length = min(prompts.shape[1], RECENT_TOKENS)
        recent[:, :, -length:] = prompts[:, None, -length:]
        for place, tokens in enumerate(prompts[:, :-1].unbind(1)):
            log_probs = self._decoder.step(self._cache, tokens[:, None].expand(recent.shape[:2]))[0]
            if place == start:
                first_log_probs = log_probs[:, 0]
        return first_log_probs

    def _graphed_step(self) -> Graphed[None]:
        filters = (each for filters in self._rules.filter_sets for each in filters)
        waits = any(getattr(each, "waits", False) for each in filters)
        return Graphed(self._step, self._place.device, enabled=not waits)

    def _step(self) -> None:
        running = self._running
        end = self._rules.end
        beam = running.totals.shape[1]
        log_probs, queries = self._decoder.step(self._cache, running.recent[:, :, -1])
        cells = self._place * self._n_searches + running.numbers
        self._queries.flatten(0, 1).index_copy_(0, cells, queries)
        length = self._place + 1

        # Twice the beam, so that enough go on even if each beam's best token ends it.
        scores = self._filtered(log_probs).add_(running.totals[:, :, None])
        candidates, cells = scores.flatten(1).topk(2 * beam)
        tokens = cells % len(self._is_end)
        columns = tokens, log_probs.flatten(1).gather(1, cells), cells // len(self._is_end)

        means = (candidates / length).masked_fill(tokens != end, -torch.inf)[:, :beam]
        top, chosen = means.max(1, keepdim=True)
        ended = self._paths.extended(self._place, *(column.gather(1, chosen) for column in columns))
        is_better = (top > running.finished[:, :1]) & running.is_going[:, None]
        for kept, new in zip(self._best, ended, strict=True):
            old = kept.index_select(0, running.numbers)
            kept.index_copy_(0, running.numbers, new[:, 0].where(is_better, old))
        running.finished.copy_(torch.cat([running.finished, means], 1).topk(beam).values)

        totals, chosen = candidates.masked_fill(tokens == end, -torch.inf).topk(beam)
        self._extend(*(column.gather(1, chosen) for column in columns))
        running.totals.copy_(totals)
        running.is_going.logical_and_(totals[:, 0] / length > running.finished[:, -1])

    def _filtered(self, log_probs: Tensor) -> Tensor:
        """The scores [searches, beam, vocabulary] that the search goes by."""
        rules = self._rules
        running = self._running
        is_barred = rules.suppressed | (rules.not_first & (self._place == 0))
        scores = log_probs.masked_fill(is_barred, -torch.inf)
        for filters, own in zip(rules.filter_sets, self._sets, strict=True):
            for each in filters if own.start < own.stop else ():
                clips = running.numbers[own] % self._n_clips
                beams = RunningBeams(clips, running.recent[own].flatten(0, 1), running.parents[own])
                scores[own] = each(beams, scores[own].flatten(0, 1)).view_as(scores[own])
        must_end = (running.limits <= self._place)[:, None, None]
        return scores.masked_fill_(must_end & ~self._is_end, -torch.inf)

    def _extend(self, tokens: Tensor, log_probs: Tensor, parents: Tensor) -> None:
        """Makes each beam its parent and one more token. All three are [searches, beam]."""
        recent = self._running.recent
        extended = self._paths.extended(self._place, tokens, log_probs, parents)
        for kept, new in zip(self._paths, extended, strict=True):
            kept.copy_(new)
        earlier = recent.gather(1, parents[:, :, None].expand_as(recent))[:, :, 1:]
        recent.copy_(torch.cat([earlier, tokens[:, :, None]], 2))
        self._running.parents.copy_(parents)
        self._cache.follow(parents)
        self._place += 1

    def _keep(self, searches: Tensor) -> None:
        self._running = select_rows(self._running, searches)
        self._paths = select_rows(self._paths, searches)
        self._cache.keep(searches)
        self._find_sets()

    def _find_sets(self) -> None:
        """Notes which of the running searches have each set of filters."""
        numbers = self._running.numbers
        firsts = torch.arange(len(self._rules.filter_sets) + 1, device=numbers.device)
        bounds = torch.searchsorted(numbers, firsts * self._n_clips).tolist()
        self._sets = [slice(*span) for span in pairwise(bounds)]

    def _found(self) -> tuple[Beams, Tensor]:
        is_text = self._best.tokens != self._rules.end
        lengths = is_text.sum(1, keepdim=True)
        best = Beams(*(column[:, : int(lengths.max()) + 1] for column in self._best))
        # A search has no queries of its own past its end, so those of its end stand there.
        steps = torch.arange(best.tokens.shape[1], device=lengths.device).minimum(lengths)
        searches = torch.arange(self._n_searches, device=lengths.device)[:, None]
        return best, self._queries[steps, searches, best.parents]
