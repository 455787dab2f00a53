"""What the adapters propose on dev text, for a mixer to be fitted on."""

from dataclasses import dataclass

from torch import Tensor

from lmadapt_torch.adapt.mixers.history import MixerHistory, running_history
from lmadapt_torch.adapt.mixers.mixer import Mixer
from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.text import Corpus


@dataclass(frozen=True)
class Samples:
    proposal: Proposal
    # The tokens to learn from. One scored as <unk> is left out: the probability of <unk> is a
    # convention, and fitting to it would only favour the background.
    usable: Tensor  # [usable tokens]
    running: Corpus | None  # the text, under a protocol that lets a mixer follow it
    names: list[str]  # of the components

    def history(self, mixer: Mixer) -> MixerHistory | None:
        return (
            None
            if self.running is None
            else running_history(mixer.token_scores(self.proposal), self.running, None)
        )
