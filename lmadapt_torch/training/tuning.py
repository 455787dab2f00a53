"""Fitting a mixer for each protocol on development text."""

from dataclasses import replace
from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from lmadapt_torch.adapt import (
    AdaptedProtocol,
    AdaptiveModel,
    BucketMixer,
    Mixer,
    OnlineMixer,
)
from lmadapt_torch.adapt.gate import gate_inputs
from lmadapt_torch.ngram import TINY, mixture_weights
from lmadapt_torch.settings import Settings
from lmadapt_torch.text import Corpus
from lmadapt_torch.training.gate import train_gate
from lmadapt_torch.training.samples import Samples, collect_samples

_INERTIAS = (4.0, 16.0, 64.0, 256.0, 1024.0)


class MixerSettings(Settings):
    kind: Literal["em", "buckets", "online", "gate"] = "em"
    protocols: tuple[AdaptedProtocol, ...] = Field(
        default=("causal", "given", "self"), min_length=1
    )
    hidden: int = Field(default=64, ge=1)  # gate
    epochs: int = Field(default=12, ge=1)  # gate


def tune(model: AdaptiveModel, dev: Corpus, settings: MixerSettings, seed: int) -> AdaptiveModel:
    mixers: dict[str, Mixer] = {
        protocol: fit_mixer(collect_samples(model, dev, protocol), settings, seed)
        for protocol in settings.protocols
    }
    return replace(model, mixers=mixers)


def fit_mixer(samples: Samples, settings: MixerSettings, seed: int) -> Mixer:
    usable = samples.proposal.at(samples.usable)
    plain = Mixer(mixture_weights(usable.probs, usable.active))
    if settings.kind == "buckets":
        return BucketMixer.fit(plain.prior, usable)
    if settings.kind == "online":
        return _fit_online(plain.prior, samples)
    if settings.kind == "gate":
        inputs = gate_inputs(samples.proposal, samples.record(plain))[:, samples.usable]
        with torch.enable_grad():
            return train_gate(
                plain.prior,
                inputs,
                usable.probs,
                usable.active,
                hidden=settings.hidden,
                epochs=settings.epochs,
                seed=seed,
            )
    return plain


def _fit_online(prior: Tensor, samples: Samples) -> OnlineMixer:
    candidates = [OnlineMixer(prior, inertia) for inertia in _INERTIAS]
    record = samples.record(candidates[0])

    def likelihood(mixer: OnlineMixer) -> float:
        probs = (mixer.weights(samples.proposal, record) * samples.proposal.probs).sum(0)
        return float(probs[samples.usable].clamp(min=TINY).log().sum())

    return max(candidates, key=likelihood)
