"""Beam search over a transducer, for a batch of clips. A step has no wait for the device.

Each hypothesis is at a frame of its own. A step extends those of a search that are furthest behind,
so that equal texts meet at equal frames, and merge. With a beam of 1, it is greedy search.

A hypothesis may take the blank only where that is the likeliest output. Otherwise a beam learns
to pass over hard phrases, since silence costs less than their words.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from lmadapt_torch.recognisers.transducer.decoder import TransducerDecoder
from lmadapt_torch.search import Scorer
from lmadapt_torch.search.token_fusion import CANDIDATES, WINDOW
from lmadapt_torch.tensors import (
    Graphed,
    Selection,
    distinct_items,
    from_host,
    has_fixed_shapes,
    hash_combine,
    select_rows,
    take,
    to_host,
)

_DURATIONS = 2  # the likeliest that are tried
_STEPS_UNWATCHED = 16  # for fixed shapes, between two looks at whether all searches are done
_NOWHERE = 1 << 30  # a frame


class Emissions(NamedTuple):
    """Each search's best path, on the host. Each field is [searches, steps]."""

    labels: NDArray[np.int64]  # the blank where it wrote none
    frames: NDArray[np.int64]  # at which each was written
    durations: NDArray[np.int64]
    log_probs: NDArray[np.float32]  # of the labels, by the transducer alone


class FusedSearches(NamedTuple):
    scorer: Scorer
    documents: Tensor  # [searches] whose evidence each has
    is_fused: Tensor  # [searches] false for those that are searched without it

    def of_searches(self, rows: Tensor) -> "FusedSearches":
        return FusedSearches(self.scorer, take(self.documents, rows), take(self.is_fused, rows))


class _Hypotheses(NamedTuple):
    """Each field is [searches * beam, ...]."""

    totals: Tensor  # -inf where there is no hypothesis
    frames: Tensor
    n_symbols: Tensor  # that it has written at its frame
    texts: Tensor  # a hash of its labels
    memory: Tensor  # the decoder's
    states: Tensor  # the scorer's


class _Extensions(NamedTuple):
    """The ways to go on from each hypothesis. Each field is [searches * beam, offers]."""

    gains: Tensor
    labels: Tensor
    durations: Tensor  # -1 for staying as it is
    log_probs: Tensor


class TransducerSearch:
    def __init__(
        self,
        decoder: TransducerDecoder,
        clips: list[Tensor],
        beam: int,
        notes: FusedSearches | None = None,
    ) -> None:
        """There is a search for each of the encoder's outputs [frames, size]."""
        self._decoder = decoder
        self._notes = notes
        self._beam = beam
        self._encoded = pad_sequence(clips, batch_first=True)
        device = self._encoded.device
        rows = torch.arange(len(clips) * beam, device=device)
        self._searches = rows // beam
        self._lengths = take(from_host(list(map(len, clips)), device), self._searches)
        states = rows[:, None][:, :0]
        if notes is not None:
            states = notes.scorer.initial(take(notes.documents, self._searches))
        self._beams = _Hypotheses(
            totals=torch.zeros_like(rows).float().masked_fill_(rows % beam > 0, -torch.inf),
            frames=torch.zeros_like(rows),
            n_symbols=torch.zeros_like(rows),
            texts=torch.zeros_like(rows),
            memory=decoder.start().repeat(len(rows), 1, 1),
            states=states,
        )

    def run(self) -> Emissions:
        waits = self._notes is not None and self._notes.scorer.waits
        step = Graphed(self._step, self._encoded.device, enabled=not waits).repeated()
        count = _STEPS_UNWATCHED if has_fixed_shapes(self._encoded) else 1
        trellis = [next(step)]
        while bool(self._is_going().any()):
            trellis += (next(step) for _ in range(count))
        totals = self._beams.totals
        if self._notes is not None:
            ends = self._notes.scorer.finish(self._beams.states)
            totals = totals + ends.where(take(self._notes.is_fused, self._searches), 0)
        rows = totals.view(-1, self._beam).argmax(1) + self._searches[:: self._beam] * self._beam
        return _traced(to_host(torch.stack(trellis)), to_host(rows))

    def _is_going(self) -> Tensor:
        return (self._beams.frames < self._lengths) & (self._beams.totals > -torch.inf)

    def _step(self) -> Tensor:
        """Returns a row of the trellis, [5, searches * beam]: the parents, and the `Emissions`."""
        beams = self._beams
        decoder = self._decoder
        offers = self._offers()
        width = offers.gains.shape[1]

        # More than the beam, since some will merge.
        totals = (beams.totals[:, None] + offers.gains).view(-1, self._beam * width)
        totals, cells = totals.topk(min(_DURATIONS * self._beam, totals.shape[1]))
        cells += torch.arange(len(cells), device=cells.device)[:, None] * (self._beam * width)
        parents = cells // width
        labels, durations, log_probs = (each.view(-1)[cells] for each in offers[1:])
        is_label = labels != decoder.blank
        n_symbols = beams.n_symbols[parents] + is_label
        must_move = (n_symbols >= decoder.most_symbols) | (~is_label & (durations == 0))
        moves = durations.clamp(min=0).maximum(must_move.long())
        frames = (beams.frames[parents] + moves).minimum(self._lengths[parents])
        texts = hash_combine(beams.texts[parents], labels + 1).where(is_label, beams.texts[parents])

        totals, kept = _merged(totals, hash_combine(texts, frames)).topk(self._beam)
        parents, labels, moves, log_probs, frames, texts, n_symbols = (
            each.gather(1, kept).flatten()
            for each in (parents, labels, moves, log_probs, frames, texts, n_symbols)
        )
        new = select_rows(beams, parents)
        columns = parents, labels, new.frames, moves
        record = torch.stack([*(each.int() for each in columns), log_probs.view(torch.int32)])
        writers = Selection((labels != decoder.blank) & (totals.flatten() > -torch.inf))
        if not writers.is_empty:
            own, copies = distinct_items(writers.of(texts))  # The memory depends only on the text.
            own = take(writers.of(torch.arange(len(texts), device=texts.device)), own)
            memory = decoder.predict(new.memory.index_select(0, own), take(labels, own))
            writers.put(new.memory.flatten(1), memory.flatten(1).index_select(0, copies))
            if self._notes is not None:
                self._notes.scorer.step(new.states, self._if_fused(labels[:, None])[:, 0])
        n_symbols = n_symbols.masked_fill(moves > 0, 0)
        new = new._replace(totals=totals.flatten(), frames=frames, n_symbols=n_symbols, texts=texts)
        for kept, column in zip(beams, new, strict=True):
            kept.copy_(column)
        return record

    def _offers(self) -> _Extensions:
        """Those that are furthest behind offer their likeliest outputs. All others stay."""
        beams = self._beams
        decoder = self._decoder
        frames = beams.frames.masked_fill(~self._is_going(), _NOWHERE).view(-1, self._beam)
        is_behind = ((frames == frames.amin(1, keepdim=True)) & (frames < _NOWHERE)).flatten()
        behind = Selection(is_behind)
        places = beams.frames.clamp(max=self._encoded.shape[1] - 1)
        encoded = self._encoded[behind.of(self._searches), behind.of(places)]
        of_labels, of_durations = decoder.joint(encoded, behind.of(beams.memory[:, 0]))
        count = CANDIDATES if self._notes else self._beam + 1
        log_probs, labels = of_labels.topk(min(count, decoder.n_labels))
        is_barred = (labels == decoder.blank) | (log_probs < log_probs[:, :1] - WINDOW)
        is_barred[:, 0] = False
        gains = log_probs.masked_fill(is_barred, -torch.inf)
        if self._notes is not None:
            scored = self._if_fused(labels.masked_fill(is_barred, decoder.blank), behind)
            gains += self._notes.scorer.score(behind.of(beams.states), scored)
        timings, choices = of_durations.topk(min(_DURATIONS, self._beam, len(decoder.durations)))
        outputs = torch.broadcast_tensors(
            gains[:, :, None] + timings[:, None],
            labels[:, :, None],
            decoder.durations[choices][:, None],
            log_probs[:, :, None],
        )

        # One that stays has a single offer, which gains nothing.
        shape = len(is_behind), gains.shape[1] * timings.shape[1]
        offers = _Extensions(
            gains=pad(gains.new_zeros((shape[0], 1)), (0, shape[1] - 1), value=-torch.inf),
            labels=labels.new_full(shape, decoder.blank),
            durations=labels.new_full(shape, -1),
            log_probs=gains.new_zeros(shape),
        )
        for column, values in zip(offers, outputs, strict=True):
            behind.put(column, values.flatten(1))
        return offers

    def _if_fused(self, labels: Tensor, rows: Selection | None = None) -> Tensor:
        """The labels [rows, candidates], with the blank in the searches that have no notes."""
        assert self._notes is not None
        searches = self._searches if rows is None else rows.of(self._searches)
        return labels.where(take(self._notes.is_fused, searches)[:, None], self._decoder.blank)


def _merged(totals: Tensor, keys: Tensor) -> Tensor:
    """Gives the first of equal keys [searches, candidates] their log-sum-exp, and the rest -inf."""
    is_same = keys[:, :, None] == keys[:, None]
    sums = totals[:, None].where(is_same, -torch.inf).logsumexp(2)
    return sums.masked_fill(is_same.tril(-1).any(2), -torch.inf)


def _traced(trellis: NDArray[np.int32], rows: NDArray[np.int64]) -> Emissions:
    """The paths that end at rows [searches] of the trellis [steps, 5, searches * beam]."""
    found = np.empty((4, len(rows), len(trellis)), np.int32)
    for step in reversed(range(len(trellis))):
        found[:, :, step] = trellis[step, 1:][:, rows]
        rows = trellis[step, 0, rows].astype(np.int64)
    labels, frames, durations = found[:3].astype(np.int64)
    return Emissions(labels, frames, durations, found[3].view(np.float32))
