"""What the adapters propose for development text, gathered once for the mixers to learn from."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptedProtocol, AdaptiveModel, Mixer, Proposal, map_mixtures
from lmadapt_torch.tensors import take, where_true
from lmadapt_torch.text import Corpus


@dataclass(frozen=True)
class Samples:
    text: Corpus
    proposal: Proposal
    # Tokens to learn from. One scored as <unk> is left out: the probability of <unk> is a
    # convention, and fitting to it would only favour the background.
    usable: Tensor  # [usable tokens]

    def usable_proposal(self) -> Proposal:
        whole = self.proposal
        return Proposal(
            *(take(part, self.usable) for part in (whole.probs, whole.active, whole.features))
        )


def collect_samples(model: AdaptiveModel, dev: Corpus, protocol: AdaptedProtocol) -> Samples:
    untuned = replace(model, mixers={protocol: Mixer(torch.ones(1, device=model.device))})
    batches = map_mixtures(
        lambda mixture: (mixture.proposal, mixture.predictable), untuned, dev, protocol
    )
    proposals, predictable = zip(*batches, strict=True)
    return Samples(dev, Proposal.stack(proposals, dim=1), where_true(torch.cat(predictable)))
