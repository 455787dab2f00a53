"""How well each component has predicted the text so far."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.tensors import take
from lmadapt_torch.text import Corpus


@dataclass(frozen=True)
class MixerHistory:
    """Scores of the components over the tokens before each position; both [scores, positions]."""

    last: Tensor  # on the token just before
    total: Tensor  # summed over all of them

    def after(self, scores: Tensor) -> "MixerHistory":
        """The history just after the last position, given scores [scores, positions]."""
        return MixerHistory(scores[:, -1:], self.total[:, -1:] + scores[:, -1:])


def running_history(scores: Tensor, text: Corpus, start: MixerHistory | None) -> MixerHistory:
    """The history before each token, from scores [scores, tokens] and that before each document."""
    last = scores.roll(1, 1) * (text.positions > 0)
    sums = last.cumsum(1, dtype=torch.float64)
    total = (sums - take(sums, take(text.offsets, text.documents))).float()
    if start is None:
        return MixerHistory(last, total)
    return MixerHistory(last + start.last * (text.positions == 0), total + start.total)
