"""Fitting a mixer for each protocol on development text."""

from dataclasses import replace
from typing import Literal

from lmadapt_torch.adapt import AdaptiveModel, Mixer, mixture_weights
from lmadapt_torch.settings import Settings
from lmadapt_torch.text import Corpus
from lmadapt_torch.training.samples import collect_samples


class MixerSettings(Settings):
    kind: Literal["em"] = "em"


def tune(model: AdaptiveModel, dev: Corpus, settings: MixerSettings, seed: int) -> AdaptiveModel:
    samples = collect_samples(model, dev, "causal")
    usable = samples.usable_proposal()
    return replace(model, mixers={"causal": Mixer(mixture_weights(usable.probs, usable.active))})
