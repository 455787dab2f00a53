"""A recogniser's frames, cut down to the labels that a search will try."""

from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.limits import MAX_LIST_SIZE
from lmadapt_torch.tensors import (
    expand_ranges,
    lengths_to_offsets,
    segment_ids,
    segment_sum,
    take,
    where_true,
)

# These are in nats, at a beam of 32, and were set on dev speech. Only the bonus of a word in the
# notes can make up for a label that is far less likely than the best.
_WINDOW = 10
_STATIC_LABEL_WINDOW = 6


class Pruning(NamedTuple):
    """One number, the beam, sets all limits, so a wide beam prunes nothing."""

    beam: int  # hypotheses for each utterance
    window: float  # how far below the best they may score
    label_window: float  # likewise for a frame's labels
    max_labels: int
    max_per_lm_state: int  # hypotheses with the same language-model state

    @staticmethod
    def of(beam: int, *, has_notes: bool = True) -> "Pruning":
        if not 1 <= beam <= MAX_LIST_SIZE:
            raise LmadaptError(f"the beam must be at least 1, and at most {MAX_LIST_SIZE:,}.")
        scale = (beam / 32) ** 0.3
        return Pruning(
            beam=beam,
            window=_WINDOW * scale,
            label_window=(_WINDOW if has_notes else _STATIC_LABEL_WINDOW) * scale,
            max_labels=max(2, beam // 2),
            max_per_lm_state=max(2, beam // 16),
        )


class Steps(NamedTuple):
    """A step is a frame that is not surely the blank. An entry is one of a step's labels."""

    lengths: Tensor  # [utterances] steps
    skipped: Tensor  # [utterances] float64: the log probability of the other frames' blanks
    frames: Tensor  # [steps] each one's number in its utterance
    sizes: Tensor  # [steps] entries
    best: Tensor  # [steps] the likeliest label
    labels: Tensor  # [entries] the blank stands for all labels that spell nothing
    log_probs: Tensor  # [entries]
    gaps: Tensor  # [entries] the log probability less the step's highest

    def padded_gaps(self) -> Tensor:
        """The gaps [steps, the most entries of any], padded with -inf."""
        width = int(self.sizes.max()) if len(self.sizes) else 0
        firsts = torch.arange(len(self.sizes), device=self.sizes.device) * width
        padded = self.gaps.new_full((len(firsts) * width,), -torch.inf)
        padded.scatter_(0, expand_ranges(firsts, self.sizes)[0], self.gaps)
        return padded.view(len(firsts), width)


def to_steps(
    log_probs: Tensor, n_frames: Tensor, silent: Tensor, blank: int, pruning: Pruning
) -> Steps:
    """Prunes the frames [frames, labels] of utterances of n_frames [utterances], end to end.

    It overwrites them. The `silent` labels spell nothing, and so count as the blank.
    """
    best = log_probs.max(1).indices
    best.masked_fill_(torch.isin(best, silent), blank)
    blanks = log_probs.index_select(1, silent).logsumexp(1)
    log_probs.index_fill_(1, silent, -torch.inf)[:, blank] = blanks
    tops = log_probs.amax(1)
    floors = tops - pruning.label_window
    if pruning.max_labels < log_probs.shape[1]:
        crowded = where_true((log_probs >= floors[:, None]).sum(1) > pruning.max_labels)
        least = log_probs.index_select(0, crowded).topk(pruning.max_labels).values[:, -1]
        floors.scatter_(0, crowded, least)
    cells = where_true((log_probs >= floors[:, None]).view(-1))
    frames = cells // log_probs.shape[1]
    sizes = torch.bincount(frames, minlength=len(log_probs))
    is_step = (sizes > 1) | (best != blank)
    steps = where_true(is_step)
    cells = take(cells, where_true(take(is_step, frames)))
    offsets = lengths_to_offsets(n_frames)
    utterances = segment_ids(offsets)
    values = take(log_probs.view(-1), cells)
    return Steps(
        lengths=torch.searchsorted(steps, offsets).diff(),
        skipped=segment_sum(utterances, tops.double() * ~is_step, len(n_frames)),
        frames=steps - take(offsets, take(utterances, steps)),
        sizes=take(sizes, steps),
        best=take(best, steps),
        labels=cells % log_probs.shape[1],
        log_probs=values,
        gaps=values - take(tops, cells // log_probs.shape[1]),
    )
