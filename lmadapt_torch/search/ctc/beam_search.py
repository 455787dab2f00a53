"""A CTC search of a batch of utterances: stretches of steps, and what is done between them."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.search.ctc.beam_steps import Beam, Choices, Stepper, Stretch, margins_of, merge
from lmadapt_torch.search.ctc.pending_words import NO_WORD, PendingWords
from lmadapt_torch.search.ctc.steps import Steps
from lmadapt_torch.search.ctc.trellis import (
    Alignment,
    Entries,
    Trellis,
    empty_alignment,
    joined_alignment,
)
from lmadapt_torch.tensors import (
    batch_size,
    concat_rows,
    lengths_to_offsets,
    rank_within,
    select_rows,
    take,
    to_host,
    where_true,
    without_autograd,
)

_STRETCH = 16  # steps between two calls of the adapters, for exact scores
# To bound the trellis, a hypothesis is pruned once it has differed from the best for so many steps.
_HORIZON = 1024


class BestPaths(NamedTuple):
    """Distinct texts, sorted by utterance and then best first."""

    utterances: Tensor  # [paths]
    acoustic: Tensor  # [paths]
    language: Tensor  # [paths]
    alignment: Alignment  # sorted by path and then by frame


class BeamSearch:
    """It runs in inference mode, which takes a fifth off the cost of its many small operations."""

    def __init__(self, stepper: Stepper, documents: Tensor, count: int) -> None:
        """documents [utterances] say whose evidence each has. It finds `count` texts for each."""
        self.device = documents.device
        self._stepper = stepper
        self.scorer = stepper.scorer
        zeros = torch.zeros_like(documents)
        self._beam = Beam(
            utterances=torch.arange(len(documents), device=self.device),
            hashes=zeros,
            tables=zeros + stepper.hashes.at_start,
            labels=zeros + stepper.blank,
            acoustic=zeros.float(),
            language=zeros.float(),
            margins=zeros.float(),
            pending=zeros + NO_WORD,
            states=self.scorer.initial(documents),
            path=zeros.int()[:, None],
        )
        # With no adapters to call, a stretch is as long as suits the device.
        is_estimated = self.scorer.is_estimated
        self._stretch = (
            _STRETCH if is_estimated else min(batch_size(self.device, _STRETCH), _HORIZON)
        )
        self._ended: list[Beam] = []  # `path` has only each one's row in the trellis
        self._n_rescored = 0  # of `_ended`, whose scores are exact
        self._count = count
        self._results: list[BestPaths] = []  # of utterances that ended before the horizon
        self._pending = PendingWords()
        self._trellis = Trellis(stepper.blank)
        self.settled = [empty_alignment(self.device)]  # what no later frame can change
        self._n_steps = 0
        self._lengths = zeros.clone()
        self._last_frames = zeros - 1
        self._offsets = zeros.double().repeat(2, 1)  # [2, utterances] taken out of the two scores

    @without_autograd
    def feed(self, steps: Steps, utterances: Tensor) -> None:
        """The steps of `utterances`, which are in order of falling length.

        Only a search of one utterance can be fed again.
        """
        lengths = take(steps.lengths, utterances)
        firsts = take(lengths_to_offsets(steps.lengths), utterances)
        self._offsets[0] += take(steps.skipped, utterances)
        self._lengths += lengths
        sizes = to_host(lengths)
        n_active = len(sizes)
        n_started = np.count_nonzero(sizes)
        choices = self._choices(steps, firsts[:n_started], lengths[:n_started])
        entries = Entries(
            steps.labels, steps.frames.repeat_interleave(steps.sizes), steps.log_probs
        )
        done = 0
        while done < sizes[0]:
            left = sizes[sizes > done] - done
            if len(left) < n_active:
                n_active = len(left)
                self._retire(n_active)
            size = min(int(left[0]), self._stretch - self._n_steps % self._stretch)
            stretch = Stretch(firsts[:n_active] + done, np.minimum(left, size), self._n_steps)
            pending = self._pending if self.scorer.is_estimated else None
            beam = self._stepper.take_steps(self._beam, choices, stretch, pending)
            self._trellis.append(beam.path, entries)
            self._beam = _numbered(beam)
            self._n_steps += size
            done += size
            if self._n_steps % self._stretch == 0 and self.scorer.is_estimated:
                self._rescore(n_active)
            if self._n_steps % self._stretch == 0 and len(self._trellis) >= 2 * _HORIZON:
                self._retire(int((sizes >= done).sum()))
                self._settle()

    @without_autograd
    def result(self) -> list[BestPaths]:
        """The best texts of each utterance, if all were to end here. The search can go on."""
        return [self._finished([*self._ended, self._beam]), *self._results[::-1]]

    @without_autograd
    def unsettled_best(self) -> list[int]:
        """The labels after `settled` in the best path so far, in a search of one utterance."""
        return self._trellis.emitted(int(self._ranked(self._beam)[0][0]))

    def _choices(self, steps: Steps, firsts: Tensor, lengths: Tensor) -> Choices:
        """firsts and lengths [utterances] are those of the utterances that have any steps."""
        previous = steps.frames.roll(1)
        last_frames = self._last_frames[: len(firsts)]
        previous.scatter_(0, firsts, last_frames)
        last_frames.copy_(take(steps.frames, firsts + lengths - 1))
        return Choices(
            starts=lengths_to_offsets(steps.sizes),
            after_blank=steps.frames != previous + 1,
            gaps=steps.padded_gaps(),
            labels=steps.labels,
            log_probs=steps.log_probs,
        )

    def _ranked(self, beam: Beam) -> tuple[Tensor, Tensor]:
        """The rows [paths] of the best distinct texts, and their two scores [2, paths]."""
        language = beam.language + self.scorer.finish(beam.states)
        language += self._pending.corrections(self.scorer, beam.pending)
        texts = self._stepper.hashes.close(beam.hashes, beam.tables)
        kept, acoustic = merge(beam.utterances, texts, beam.acoustic)
        order, ranks = rank_within(
            take(beam.utterances, kept), acoustic + take(language, kept), descending=True
        )
        order = take(order, where_true(ranks < self._count))
        kept = take(kept, order)
        return kept, torch.stack([take(acoustic, order), take(language, kept)])

    def _finished(self, parts: list[Beam]) -> BestPaths:
        beam = concat_rows(parts[::-1])
        kept, scores = self._ranked(beam)
        utterances = take(beam.utterances, kept)
        lengths = take(self._lengths, utterances) - (self._n_steps - len(self._trellis))
        alignment = self._trellis.trace(take(beam.path[:, 0], kept), lengths)
        scores = scores + take(self._offsets, utterances)
        whole = joined_alignment(concat_rows(self.settled), alignment, utterances)
        return BestPaths(utterances, scores[0], scores[1], whole)

    def _retire(self, n_active: int) -> None:
        """Sets aside the hypotheses of the utterances that have no more steps."""
        cut = int((self._beam.utterances < n_active).sum())
        if cut < len(self._beam.utterances):
            self._ended.append(Beam(*(column[cut:].clone() for column in self._beam)))
            self._beam = Beam(*(column[:cut] for column in self._beam))

    def _rescore(self, n_utterances: int) -> None:
        """Makes the scores exact."""
        beam = self._beam
        beams = [beam, *self._ended[self._n_rescored :]]
        lasts = [each.pending for each in beams]
        corrections = self._pending.corrections(self.scorer, torch.cat(lasts))
        for each, part in zip(beams, corrections.split(list(map(len, lasts))), strict=True):
            each.language.add_(part)
            each.pending.fill_(NO_WORD)
        self._pending = PendingWords()
        self._n_rescored = len(self._ended)
        beam.margins.copy_(margins_of(beam.utterances, beam.acoustic + beam.language, n_utterances))

    def _settle(self) -> None:
        """Decides all that lies beyond the horizon, and drops it from the trellis and scores."""
        if self._ended:
            self._results.append(self._finished(self._ended))
            self._ended = []
            self._n_rescored = 0
        beam = self._beam
        order, ranks = rank_within(beam.utterances, beam.margins, descending=True)
        best = take(order, where_true(ranks == 0))  # [utterances]
        ancestors, count = self._trellis.ancestors(beam.path[:, 0], _HORIZON)
        self.settled.append(
            self._trellis.trace(take(ancestors, best), torch.full_like(best, count))
        )
        self._trellis.forget(count)
        for offsets, scores in zip(self._offsets, (beam.acoustic, beam.language), strict=True):
            of_best = take(scores, best)
            offsets[: len(best)] += of_best
            scores.sub_(take(of_best, beam.utterances))
        rows = where_true(ancestors == take(take(ancestors, best), beam.utterances))
        self._trellis.reorder(rows)
        self._beam = _numbered(select_rows(beam, rows))


def _numbered(beam: Beam) -> Beam:
    """Gives each hypothesis its own row as its path, once the trellis has the rest."""
    rows = torch.arange(len(beam.path), dtype=torch.int32, device=beam.path.device)
    return beam._replace(path=rows[:, None])
