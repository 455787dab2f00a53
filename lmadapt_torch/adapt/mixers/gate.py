"""The gating network of a mixture of experts, from features to weights, and its training."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor
from torch.optim.adamw import adamw

from lmadapt_torch.adapt.mixers.mixer import Mixer, MixerHistory, normalised
from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.ngram import TINY
from lmadapt_torch.tensors import Graphed, slices, take, where_true

MAX_LOGIT = 12.0  # no component is ever shut out

_SMALLEST_BATCH = 512
_LARGEST_BATCH = 8192
_STEPS_AN_EPOCH = 64
_RATE = 0.01
_DECAY = 0.1
_VALIDATION_RUN = 64
_VALIDATE_EVERY = 8  # every eighth run of 64 tokens judges the epochs


@dataclass(frozen=True)
class Gate(Mixer):
    """The prior times exp(output) of a network with one hidden layer."""

    lowest: Tensor  # [inputs] inputs are kept to the range seen in tuning
    highest: Tensor  # [inputs]
    hidden_weight: Tensor  # [hidden, inputs]
    hidden_bias: Tensor  # [hidden]
    output_weight: Tensor  # [components, hidden]
    output_bias: Tensor  # [components]

    uses_history: ClassVar[bool] = True

    def weights(self, proposal: Proposal, history: MixerHistory | None) -> Tensor:
        inputs = gate_inputs(proposal, history).clamp_(self.lowest[:, None], self.highest[:, None])
        return normalised(self.raw_weights(inputs) * proposal.active)

    def raw_weights(self, inputs: Tensor) -> Tensor:
        """The outputs [components, positions], for inputs [inputs, positions].

        They are not yet masked or normalised.
        """
        hidden = torch.addmm(self.hidden_bias[:, None], self.hidden_weight, inputs).relu_()
        logits = torch.addmm(self.output_bias[:, None], self.output_weight, hidden)
        return self.prior[:, None] * logits.clamp(-MAX_LOGIT, MAX_LOGIT).exp()


def gate_inputs(proposal: Proposal, history: MixerHistory | None) -> Tensor:
    """The gate's features, [inputs, positions]."""
    inputs = [proposal.features, proposal.active]
    if history is not None:
        inputs += [history.last, history.total / (history.total.sum(0) + 8)]
    return torch.cat(inputs)


def train_gate(
    prior: Tensor,
    inputs: Tensor,
    probs: Tensor,
    active: Tensor,
    *,
    hidden: int,
    epochs: int,
    seed: int,
    group: ProcessGroup = SINGLE_PROCESS,
    monitor: Monitor = NO_MONITOR,
) -> Gate:
    """Fits the gate by AdamW.

    The inputs are [inputs, tokens], and probs and active are [components, tokens]. The gate starts
    as the prior, and the epoch with the least validation loss is kept. So with little data it stays
    near the EM weights. A step is too small to be worth a collective, so the ranks pool their
    tokens and each takes all the steps.
    """
    generator = torch.Generator().manual_seed(seed)
    tops = probs.amax(0).clamp(min=TINY)
    tokens = torch.cat([inputs.T, (probs / tops).T, active.T], 1)
    if group.size > 1:
        tokens, tops = (torch.cat(group.all_gather(part)) for part in (tokens, tops))
    mean, scale, lowest, highest = _standardise(tokens[:, : len(inputs)])
    start = torch.randn((hidden, len(inputs)), generator=generator) / len(inputs) ** 0.5
    shapes = [start.shape, (hidden,), (len(prior), hidden), (len(prior),)]
    sizes = list(map(math.prod, shapes))
    values = torch.cat([start.flatten().to(prior.device), prior.new_zeros(sum(sizes[1:]))])

    def layers(flat: Tensor) -> list[Tensor]:
        """One flat tensor makes a step one kernel."""
        return [part.view(shape) for part, shape in zip(flat.split(sizes), shapes, strict=True)]

    places = torch.arange(len(tokens), device=prior.device)
    is_validation = places // _VALIDATION_RUN % _VALIDATE_EVERY == 0
    validation = tokens[where_true(is_validation)]
    training = where_true(~is_validation)
    size = min(_LARGEST_BATCH, max(_SMALLEST_BATCH, len(training) // _STEPS_AN_EPOCH))
    n_validation = max(1, len(validation))

    def loss(batch: Tensor) -> Tensor:
        """The sum, with each token's probabilities over their largest."""
        features, targets = torch.split(batch.T, [len(inputs), 2 * len(prior)])
        weights = Gate(prior, lowest, highest, *layers(values)).raw_weights(features)
        mixed, total = (weights * targets.contiguous().view(2, len(prior), len(batch))).sum(1)
        return -torch.div(mixed, total).clamp(min=TINY).log().sum()

    def validate() -> float:
        return float(loss(validation)) / n_validation

    def metrics(validation_loss: float) -> Metrics:
        logs = tops.log()
        fit = loss(tokens[training]) - logs[training].sum()
        offset = logs[is_validation].sum()
        perplexity = (validation_loss - offset / n_validation).exp()
        weights = layers(values)[2]
        return {
            "objective": fit / max(1, len(training)),
            "dev_perplexity": perplexity,
            "weights": weights,
        }

    loop = TrainLoop(monitor, "gate", epochs, len(training))
    moments = [torch.zeros_like(values), torch.zeros_like(values), values.new_zeros(())]
    values, moments, best, chosen, draws = loop.resume(
        (values, moments, validate(), values.clone(), generator.get_state())
    )
    gate = Gate(prior, lowest, highest, *layers(values))
    columns = [len(inputs), *[len(prior)] * 2]
    generator.set_state(draws.cpu())
    rate = values.new_zeros(())

    def on_batch(rows: Tensor) -> None:
        gradient = gradient_of(gate, *torch.split(tokens.index_select(0, rows), columns, 1))
        _step(values, gradient.div_(len(rows)), moments, rate)

    step = Graphed(on_batch, prior.device)
    for epoch in loop:
        rate.fill_(_RATE * (size / _SMALLEST_BATCH) ** 0.5 * (1 - epoch / epochs) ** 2)
        order = take(training, torch.randperm(len(training), generator=generator).to(prior.device))
        for part in slices(len(order), size):
            step(order[part])
        now = values.clone()
        if (now_loss := validate()) < best:
            best = now_loss
            chosen = now
        loop.log(partial(metrics, now_loss))
        loop.checkpoint((now, moments, best, chosen, generator.get_state()))
    kept = [part.clone() for part in layers(chosen)]
    weight = kept[0] / scale  # the first layer takes over the standardising
    return group.broadcast(Gate(prior, lowest, highest, weight, kept[1] - weight @ mean, *kept[2:]))


def _standardise(inputs: Tensor) -> tuple[Tensor, ...]:
    """Inputs [tokens, inputs], in place. Returns each one's mean, scale, and former range."""
    mean = inputs.mean(0)
    lowest = inputs.amin(0)
    highest = inputs.amax(0)
    scale = inputs.std(0, correction=0).clamp_(min=0.05)
    inputs.sub_(mean).div_(scale)
    return mean, scale, lowest, highest


def gradient_of(gate: Gate, inputs: Tensor, probs: Tensor, active: Tensor) -> Tensor:
    """The gradient of a batch's summed loss, for all layers end to end; from rows [tokens, ...].

    For so small a network, autograd's bookkeeping would cost more than the sums.
    """
    hidden = (inputs @ gate.hidden_weight.T).add_(gate.hidden_bias).relu_()
    logits = (hidden @ gate.output_weight.T).add_(gate.output_bias)
    bounded = logits.clamp(-MAX_LOGIT, MAX_LOGIT)
    weights = bounded.exp().mul_(gate.prior)
    mixed = weights * probs
    shares = weights.mul_(active)
    mixed_sums = mixed.sum(1, keepdim=True)
    share_sums = shares.sum(1, keepdim=True)
    by_logit = shares.div_(share_sums).sub_(mixed.div_(mixed_sums.clamp(min=TINY)))
    by_logit.masked_fill_((logits != bounded) | (mixed_sums < TINY * share_sums), 0)
    by_hidden = (by_logit @ gate.output_weight).mul_(hidden.sign())
    parts = by_hidden.T @ inputs, by_hidden.sum(0), by_logit.T @ hidden, by_logit.sum(0)
    return torch.cat([part.flatten() for part in parts])


def _step(values: Tensor, gradient: Tensor, moments: list[Tensor], rate: Tensor) -> None:
    """AdamW, in place. torch's class for it would import its compiler, which takes seconds."""
    first, second, count = ([moment] for moment in moments)
    adamw(
        [values], [gradient], first, second, [], count, fused=True, amsgrad=False, beta1=0.9,
        beta2=0.999, lr=rate, weight_decay=_DECAY, eps=1e-8, maximize=False,
    )  # fmt: skip
