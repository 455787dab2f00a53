"""The steps of CTC prefix beam search (Hannun and others 2014), for a batch of utterances.

A hypothesis is a prefix together with its last frame's label, so a prefix that ends in a blank is
a row apart from the same one that does not. Equal hypotheses merge by log-sum-exp.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.search.ctc.pending_words import PendingWords
from lmadapt_torch.search.ctc.prefix_hashes import PrefixHashes
from lmadapt_torch.search.ctc.steps import Pruning
from lmadapt_torch.search.scorer.features import FinishedWords
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.state import NODE
from lmadapt_torch.tensors import (
    MIXING_MULTIPLIER,
    POLYNOMIAL_BASE,
    concat_rows,
    keep_best,
    run_starts,
    segment_sum,
    select_rows,
    sort_keys,
    take,
    unique_inverse,
    where_true,
)
from lmadapt_torch.tensors.kernels import with_kernel

# A pruned hypothesis keeps its row for a step, and has no children. That spares a copy and a wait.
PRUNED = -torch.inf
RECOMBINE_EVERY = 16  # steps; then only the best few hypotheses of a language-model state go on
_WIDEST_IN_REGISTERS = 128  # The kernel compares every two hypotheses of a beam.


class Beam(NamedTuple):
    """Hypotheses, sorted by utterance. Each field is [hypotheses, ...]."""

    utterances: Tensor
    hashes: Tensor  # of the prefix
    tables: Tensor  # see `PrefixHashes`
    labels: Tensor  # of the last step
    acoustic: Tensor  # log probability, over all the alignments that were kept
    language: Tensor  # the scorer's sum
    margins: Tensor  # the total, less the utterance's best; or `PRUNED`
    pending: Tensor  # see `PendingWords`
    states: Tensor  # the scorer's
    path: Tensor  # int32, through the last stretch; see `Trellis`


class Choices(NamedTuple):
    """`Steps`, in the form that the search reads."""

    starts: Tensor  # [steps + 1] each one's first entry
    after_blank: Tensor  # [steps] true where frames that are surely blank come before it
    gaps: Tensor  # [steps, the most entries of any], padded with -inf
    labels: Tensor  # [entries]
    log_probs: Tensor  # [entries]


class Stretch(NamedTuple):
    """The steps that each utterance takes in one call."""

    firsts: Tensor  # [utterances] the first of them, among the `Choices`
    lengths: NDArray[np.int64]  # [utterances] above 0, and never rising
    number: int  # the steps that all have taken before


@dataclass(frozen=True)
class Stepper:
    scorer: Scorer
    hashes: PrefixHashes
    blank: int
    pruning: Pruning

    @property
    def suits_kernels(self) -> bool:
        return self.scorer.suits_kernels and self.pruning.beam <= _WIDEST_IN_REGISTERS

    @with_kernel
    def take_steps(
        self, beam: Beam, choices: Choices, stretch: Stretch, pending: PendingWords | None
    ) -> Beam:
        """The hypotheses that last through the stretch. Their finished words go to `pending`."""
        rows = torch.arange(len(beam.hashes), dtype=torch.int32, device=beam.hashes.device)
        path = pad(rows[:, None], (0, int(stretch.lengths[0])), value=-1)
        beam = beam._replace(path=path, margins=beam.margins.clone())
        n_active = len(stretch.lengths)
        ended = []
        counts = np.searchsorted(-stretch.lengths, -np.arange(stretch.lengths[0]))
        for place, count in enumerate(counts.tolist()):
            if count < n_active:
                n_active = count
                is_done = beam.utterances >= n_active
                ended.append(select_rows(beam, where_true(is_done & (beam.margins > PRUNED))))
                beam.margins.masked_fill_(is_done, PRUNED)
            if (stretch.number + place) % RECOMBINE_EVERY == 0:
                beam = self._recombined(beam)
            steps = take(stretch.firsts, beam.utterances).add_(place)
            beam, codes = self._step(beam, choices, steps, n_active, pending)
            beam.path[:, 1 + place] = codes
        beam = _unpruned(beam)
        return concat_rows([beam, *ended[::-1]]) if ended else beam

    def _step(
        self,
        beam: Beam,
        choices: Choices,
        steps: Tensor,
        n_utterances: int,
        pending: PendingWords | None,
    ) -> tuple[Beam, Tensor]:
        """Extends each hypothesis by the entries of its step; then merges, scores and prunes.

        It also returns each new hypothesis's code for its path.
        """
        steps.clamp_(max=len(choices.gaps) - 1)  # An utterance that has ended may be past the last.
        window = self.pruning.window
        width = choices.gaps.shape[1]
        hopes = choices.gaps.index_select(0, steps).add_(beam.margins[:, None])
        cells = where_true(hopes.view(-1) >= -window)
        parents = cells // width
        steps = take(steps, parents)
        entries = cells.sub_(parents, alpha=width).add_(take(choices.starts, steps))

        labels = take(choices.labels, entries)
        utterances = take(beam.utterances, parents)
        lasts = take(beam.labels, parents).masked_fill_(
            take(choices.after_blank, steps), self.blank
        )
        emitted = labels.masked_fill(labels == lasts, self.blank)
        hashes, tables = self.hashes.extend(
            take(beam.hashes, parents), take(beam.tables, parents), emitted
        )
        acoustic = take(beam.acoustic, parents).add_(take(choices.log_probs, entries))
        merged, acoustic = merge(utterances, labels.add(hashes, alpha=MIXING_MULTIPLIER), acoustic)

        parents = take(parents, merged)
        utterances = take(utterances, merged)
        emitted = take(emitted, merged)
        states = beam.states.index_select(0, parents)
        last_words = take(beam.pending, parents)
        finished: list[FinishedWords] = []
        scores = self.scorer.recorded_step(states, emitted, finished)
        if pending is not None:
            for words in finished:
                pending.append(words, last_words)
        language = scores.add_(take(beam.language, parents))

        margins = margins_of(utterances, acoustic + language, n_utterances)
        margins.masked_fill_(margins < -window, PRUNED)
        extended = Beam(
            utterances=utterances,
            hashes=take(hashes, merged),
            tables=take(tables, merged),
            labels=take(labels, merged),
            acoustic=acoustic,
            language=language,
            margins=keep_best(utterances, margins, self.pruning.beam),
            pending=last_words,
            states=states,
            path=beam.path.index_select(0, parents),
        )
        return extended, torch.add(emitted != self.blank, take(entries, merged), alpha=2)

    def _recombined(self, beam: Beam) -> Beam:
        """Prunes all but the best few of the hypotheses that no later label can tell apart."""
        beam = _unpruned(beam)
        columns = torch.cat(
            [beam.utterances[:, None], beam.labels[:, None], beam.states[:, NODE:]], 1
        )
        powers = columns.new_full(columns.shape[1:], POLYNOMIAL_BASE).cumprod(0)
        groups = unique_inverse(columns.mul_(powers).sum(1))[1]
        keep_best(groups, beam.margins, self.pruning.max_per_lm_state)
        return beam


def _unpruned(beam: Beam) -> Beam:
    return select_rows(beam, where_true(beam.margins > PRUNED))


def merge(utterances: Tensor, keys: Tensor, log_probs: Tensor) -> tuple[Tensor, Tensor]:
    """For each distinct key of each utterance: its likeliest item, and the log of the sum."""
    short = (keys * MIXING_MULTIPLIER).bitwise_right_shift_(34).add_(utterances, alpha=1 << 30)
    short, order = sort_keys(short)  # so few bits sort faster; the whole key then tells them apart
    starts = run_starts(short.add_(take(keys, order)))
    log_probs = take(log_probs, order)
    firsts = where_true(starts)
    if len(firsts) == len(order):
        return order, log_probs
    groups = starts.cumsum(0).sub_(1)
    tops = take(log_probs, firsts).scatter_reduce_(0, groups, log_probs, "amax")
    below = log_probs.sub_(take(tops, groups))
    best = firsts.zero_().scatter_reduce_(0, groups, order.mul_(below == 0), "amax")
    return best, segment_sum(groups, below.exp_(), len(tops)).log_().add_(tops)


def margins_of(utterances: Tensor, totals: Tensor, n_utterances: int) -> Tensor:
    """Each of totals [hypotheses], less the best of its utterance."""
    tops = totals.new_full((n_utterances,), -torch.inf).scatter_reduce_(
        0, utterances, totals, "amax"
    )
    return totals - take(tops, utterances)
