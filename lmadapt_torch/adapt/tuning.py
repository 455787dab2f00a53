"""Fitting a mixer for each protocol on dev text."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.adapt.interpolation import Interpolation
from lmadapt_torch.adapt.mixers.fitting import MixerSettings, fit_mixer
from lmadapt_torch.adapt.mixers.mixer import FallbackMixer, Mixer, Samples, longest_context
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.protocols import AdaptedProtocol
from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.adapt.scoring import map_interpolations
from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor
from lmadapt_torch.ngram import mean_loss
from lmadapt_torch.tensors import from_host, release_free_memory, take, to_host, where_true
from lmadapt_torch.text import Corpus

# The adapters' shares of the mixture.
_UNTUNED_SHARE = 0.1
_UNHELPFUL_SHARE = 0.01
_MAX_NOTES = 4000  # tokens; a longer document is cut into several for `given` and `self`


def collect_samples(
    model: AdaptiveModel,
    dev: Corpus,
    protocol: AdaptedProtocol,
    group: ProcessGroup = SINGLE_PROCESS,
) -> Samples:
    """The samples of this rank's share of the documents."""
    untuned = replace(model, mixers={protocol: Mixer(torch.ones(1, device=model.device))})
    text = dev
    notes = None
    if protocol != "causal":
        text = dev.in_passages(2 * _MAX_NOTES)
    if protocol == "given":
        text, notes = _halves(text)
    share = group.local_slice(len(text))
    device = text.device
    bounds = from_host([share.start, share.stop], device)
    span = to_host(torch.searchsorted(text.offsets, bounds)).tolist()
    idle = not len(text.between(*span))
    if idle:  # it scores a document all the same, for the shapes
        first = int(where_true(text.offsets.diff() > 0)[0])
        span = [first, first + 1]
    text = text.between(*span)
    notes = None if notes is None else notes.between(*span)

    def kept(interpolation: Interpolation) -> tuple[Proposal, Tensor, list[str]]:
        parts = interpolation.parts.items()
        names = [f"{name}-{n + 1}" for name, part in parts for n in range(len(part.probs))]
        return Proposal.stack(list(interpolation.parts.values())), interpolation.predictable, names

    batches = map_interpolations(kept, untuned, text, protocol, notes)
    proposals, predictable, names = zip(*batches, strict=True)
    usable = where_true(torch.cat(predictable) & (not idle))
    running = protocol == "causal"
    return Samples(Proposal.stack(proposals, dim=1), usable, text if running else None, names[0])


def _halves(text: Corpus) -> tuple[Corpus, Corpus]:
    """Both halves of each document, cut at a sentence's end; and as their notes, the other half."""
    starts = text.offsets[:-1]
    ends = text.offsets[1:]
    breaks = text.sentence_offsets
    middles = take(breaks, torch.searchsorted(breaks, (starts + ends) // 2))
    lows, highs = torch.stack([starts, middles], 1), torch.stack([middles, ends], 1)
    others = text.spans(lows.flip(1).flatten(), highs.flip(1).flatten())
    return text.spans(lows.flatten(), highs.flatten()), others


def tune(
    model: AdaptiveModel,
    dev: Corpus,
    settings: MixerSettings,
    seed: int,
    group: ProcessGroup = SINGLE_PROCESS,
    monitor: Monitor = NO_MONITOR,
) -> AdaptiveModel:
    mixers: dict[str, Mixer] = {}
    for protocol in settings.protocols:
        samples = collect_samples(model, dev, protocol, group)
        order = model.background.order
        release_free_memory()
        mixer = fit_mixer(samples, order, settings, seed, group, monitor.stage(protocol))
        if settings.background and not _gain(mixer, samples, order, group) > 0:
            mixer = FallbackMixer(mixer.prior, order, _UNHELPFUL_SHARE)
        mixers[protocol] = mixer
        monitor.log_final(partial(_perplexities, protocol, mixer, samples, order, group))
        del samples
    return replace(model, mixers=mixers)


def untuned_mixers(model: AdaptiveModel, settings: MixerSettings) -> dict[str, Mixer]:
    """Default mixers, for a model that has no unseen text to be tuned on."""
    mixer = FallbackMixer(
        torch.ones(1, device=model.device), model.background.order, _UNTUNED_SHARE
    )
    return dict.fromkeys(settings.protocols, mixer)


def _gain(mixer: Mixer, samples: Samples, order: int, group: ProcessGroup) -> float:
    """The gain, in nats a token against the static model."""
    static, adapted = _losses(mixer, samples, order, group)
    return float(static - adapted)


def _perplexities(
    protocol: str, mixer: Mixer, samples: Samples, order: int, group: ProcessGroup
) -> Metrics:
    static, adapted = _losses(mixer, samples, order, group)
    return {"dev perplexity, static": static.exp(), f"dev perplexity, {protocol}": adapted.exp()}


def _losses(
    mixer: Mixer, samples: Samples, order: int, group: ProcessGroup
) -> tuple[Tensor, Tensor]:
    """The static and the adapted model's losses on known words, in nats a token."""
    proposal = samples.proposal
    history = samples.history(mixer) if mixer.uses_history else None
    known = take(samples.usable, where_true(take(proposal.probs[0], samples.usable) > 0))
    static = (longest_context(proposal, order) * proposal.probs[:order]).sum(0)
    adapted = (mixer.weights(proposal, history) * proposal.probs).sum(0)
    return mean_loss(take(static, known), group), mean_loss(take(adapted, known), group)
