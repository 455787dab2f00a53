"""What the adapters propose for development text, gathered once for the mixers to learn from."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptedProtocol, AdaptiveModel, Mixer, Proposal, map_mixtures
from lmadapt_torch.adapt.track import Record, follow
from lmadapt_torch.tensors import take, where_true
from lmadapt_torch.text import Corpus

_LONGEST_NOTES = 4000  # tokens; a longer document is cut into several for `given` and `self`


@dataclass(frozen=True)
class Samples:
    proposal: Proposal
    # The tokens to learn from. One scored as <unk> is left out: the probability of <unk> is a
    # convention, and fitting to it would only favour the background.
    usable: Tensor  # [usable tokens]
    running: Corpus | None  # the text, under a protocol that lets a mixer follow it

    def record(self, mixer: Mixer) -> Record | None:
        return (
            None if self.running is None else follow(mixer.track(self.proposal), self.running, None)
        )


def collect_samples(model: AdaptiveModel, dev: Corpus, protocol: AdaptedProtocol) -> Samples:
    untuned = replace(model, mixers={protocol: Mixer(torch.ones(1, device=model.device))})
    text, notes = dev, None
    if protocol != "causal":
        text = dev.in_passages(2 * _LONGEST_NOTES)
    if protocol == "given":
        text, notes = _halves(text)
    batches = map_mixtures(
        lambda mixture: (Proposal.stack(list(mixture.parts.values())), mixture.predictable),
        untuned,
        text,
        protocol,
        notes,
    )
    proposals, predictable = zip(*batches, strict=True)
    usable = where_true(torch.cat(predictable))
    return Samples(Proposal.stack(proposals, dim=1), usable, text if protocol == "causal" else None)


def _halves(text: Corpus) -> tuple[Corpus, Corpus]:
    """Both halves of each document, cut at a sentence's end; and as their notes, the other half."""
    starts, ends, breaks = text.offsets[:-1], text.offsets[1:], text.sentence_offsets
    middles = take(breaks, torch.searchsorted(breaks, (starts + ends) // 2))
    lows, highs = torch.stack([starts, middles], 1), torch.stack([middles, ends], 1)
    others = text.spans(lows.flip(1).flatten(), highs.flip(1).flatten())
    return text.spans(lows.flatten(), highs.flatten()), others
