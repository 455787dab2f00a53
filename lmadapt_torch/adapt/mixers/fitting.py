"""The config's `mixer` section, and fitting the mixer that it names."""

from typing import Literal, Self

import torch
from pydantic import Field, model_validator

from lmadapt_torch.adapt.mixers.buckets import BucketMixer
from lmadapt_torch.adapt.mixers.gate import gate_inputs, train_gate
from lmadapt_torch.adapt.mixers.mixer import Mixer, Samples, fit_online_mixer
from lmadapt_torch.adapt.protocols import AdaptedProtocol
from lmadapt_torch.distributed import ProcessGroup
from lmadapt_torch.monitor import Monitor
from lmadapt_torch.ngram import mixture_weights
from lmadapt_torch.settings import Settings

_NEGLIGIBLE_WEIGHT = 1e-12


class MixerSettings(Settings):
    kind: Literal["em", "buckets", "online", "gate"] = "em"
    protocols: tuple[AdaptedProtocol, ...] = Field(
        default=("causal", "given", "self"), min_length=1
    )
    background: bool = True  # if not, it only stands in where no adapter has anything to say
    hidden: int = Field(default=64, ge=1)  # gate
    epochs: int = Field(default=12, ge=1)  # gate

    @model_validator(mode="after")
    def _plain_without_background(self) -> Self:
        if not self.background and self.kind != "em":
            raise ValueError("without the background, its kind must be em")
        return self


def fit_mixer(
    samples: Samples,
    order: int,
    settings: MixerSettings,
    seed: int,
    group: ProcessGroup,
    monitor: Monitor,
) -> Mixer:
    """The background has the first `order` components."""
    usable = samples.proposal.at(samples.usable)
    mixed = slice(0 if settings.background else order, None)
    weights = mixture_weights(
        usable.probs[mixed],
        usable.active[mixed],
        group=group,
        names=samples.names[mixed],
        monitor=monitor,
    )
    if not settings.background:
        spare = _NEGLIGIBLE_WEIGHT * 1e-4 ** torch.arange(order, device=weights.device).flip(
            0
        ).clamp(max=4)
        return Mixer(torch.cat([spare, weights]))
    plain = Mixer(weights)
    if settings.kind == "buckets":
        return BucketMixer.fit(plain.prior, usable, group, monitor)
    if settings.kind == "online":
        return fit_online_mixer(plain.prior, samples, group)
    if settings.kind == "gate":
        inputs = gate_inputs(samples.proposal, samples.history(plain))[:, samples.usable]
        options = {"hidden": settings.hidden, "epochs": settings.epochs, "seed": seed}
        return train_gate(
            plain.prior,
            inputs,
            usable.probs,
            usable.active,
            **options,
            group=group,
            monitor=monitor,
        )
    return plain
