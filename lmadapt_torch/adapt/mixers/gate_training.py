"""Training the gate by gradient, on each rank's share of the development tokens."""

import math
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.optim.adamw import adamw

from lmadapt_torch.adapt.mixers.gate import MAX_LOGIT, Gate
from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.ngram import TINY
from lmadapt_torch.tensors import slices, take, to_host, where_true

_BATCH = 512
_RATE, _DECAY = 0.01, 0.1
_VALIDATION_RUN, _VALIDATE_EVERY = 64, 8  # every eighth run of 64 tokens judges the epochs


class _LocalRange(NamedTuple):
    """This rank's run of items that all ranks hold together."""

    first: int
    size: int
    total: int

    @staticmethod
    def of(count: int, group: ProcessGroup) -> "_LocalRange":
        counts = group.all_gather(count)
        return _LocalRange(sum(counts[: group.rank]), count, sum(counts))

    def batches(self, order: Tensor) -> list[tuple[Tensor, int]]:
        """This rank's items in each batch of an order of them all, and that batch's size."""
        places = where_true((order >= self.first) & (order < self.first + self.size))
        parts = slices(self.total, _BATCH)
        sizes = to_host(torch.bincount(places // _BATCH, minlength=len(parts))).tolist()
        local = torch.split(take(order, places) - self.first, sizes)
        return [(items, part.stop - part.start) for items, part in zip(local, parts, strict=True)]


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
    """From inputs [inputs, tokens], and probs and active [components, tokens], by AdamW.

    The gate starts as the prior, and the epoch with the least validation loss is kept. So with
    little data it stays near the EM weights. The steps are the same for any number of ranks.
    """
    generator, run = torch.Generator().manual_seed(seed), _LocalRange.of(inputs.shape[1], group)
    mean, scale, lowest, highest = _statistics(inputs, run.total, group)
    start = torch.randn((hidden, len(inputs)), generator=generator) / len(inputs) ** 0.5
    shapes = [start.shape, (hidden,), (len(prior), hidden), (len(prior),)]
    sizes = list(map(math.prod, shapes))
    values = torch.cat([start.flatten().to(prior.device), prior.new_zeros(sum(sizes[1:]))])

    def layers(flat: Tensor) -> list[Tensor]:
        """One flat tensor makes a step one kernel, and one collective."""
        return [part.view(shape) for part, shape in zip(flat.split(sizes), shapes, strict=True)]

    standard, tops = (inputs - mean[:, None]) / scale[:, None], probs.amax(0).clamp(min=TINY)
    tokens = torch.cat([standard, probs / tops, active]).T.contiguous()
    places = torch.arange(run.first, run.first + run.size, device=prior.device)
    is_validation = places // _VALIDATION_RUN % _VALIDATE_EVERY == 0
    validation, tokens = tokens[where_true(is_validation)], tokens[where_true(~is_validation)]
    run, n_validation = (
        _LocalRange.of(len(tokens), group),
        max(1, _LocalRange.of(len(validation), group).total),
    )

    def loss(batch: Tensor) -> Tensor:
        """The sum, with each token's probabilities over their largest."""
        features, targets = torch.split(batch.T, [len(inputs), 2 * len(prior)])
        weights = Gate(prior, lowest, highest, *layers(values)).raw_weights(features)
        mixed, total = (weights * targets.contiguous().view(2, len(prior), len(batch))).sum(1)
        return -torch.div(mixed, total).clamp(min=TINY).log().sum()

    def validate() -> float:
        return float(group.all_reduce(loss(validation))) / n_validation

    def metrics(validation_loss: float) -> Metrics:
        logs = tops.log()
        fit, offset = group.all_reduce(
            torch.stack([loss(tokens) - logs[~is_validation].sum(), logs[is_validation].sum()])
        )
        perplexity = (validation_loss - offset / n_validation).exp()
        weights = layers(values)[2]
        return {
            "objective": fit / max(1, run.total),
            "dev_perplexity": perplexity,
            "weights": weights,
        }

    loop = TrainLoop(monitor, "gate", epochs, run.total)
    moments = [torch.zeros_like(values), torch.zeros_like(values), values.new_zeros(())]
    values, moments, best, chosen, draws = loop.resume(
        (values, moments, validate(), values.clone(), generator.get_state())
    )
    gate, columns = Gate(prior, lowest, highest, *layers(values)), [len(inputs), *[len(prior)] * 2]
    generator.set_state(draws.cpu())
    for epoch in loop:
        rate = _RATE * (1 - epoch / epochs) ** 2
        order = torch.randperm(run.total, generator=generator).to(prior.device)
        for items, size in run.batches(order):
            gradient = gradient_of(gate, *torch.split(tokens.index_select(0, items), columns, 1))
            _step(values, group.all_reduce(gradient).div_(size), moments, rate)
        now = values.clone()
        if (now_loss := validate()) < best:
            best, chosen = now_loss, now
        loop.log(partial(metrics, now_loss))
        loop.checkpoint((now, moments, best, chosen, generator.get_state()))
    kept = [part.clone() for part in layers(chosen)]
    weight = kept[0] / scale  # the first layer takes over the standardising
    return Gate(prior, lowest, highest, weight, kept[1] - weight @ mean, *kept[2:])


def _statistics(inputs: Tensor, total: int, group: ProcessGroup) -> tuple[Tensor, ...]:
    """Each input's mean, spread, and least and greatest value, over all ranks."""
    mean = (group.all_reduce(inputs.sum(1, dtype=torch.float64)) / total).float()
    squares = group.all_reduce((inputs - mean[:, None]).square_().sum(1, dtype=torch.float64))
    with_mean = torch.cat([inputs, mean[:, None]], 1)  # since a rank may have no tokens
    ends = torch.stack(group.all_gather(torch.stack([with_mean.amin(1), with_mean.amax(1)])))
    scale = (squares / total).sqrt().float().clamp(min=0.05)
    return mean, scale, ends[:, 0].amin(0), ends[:, 1].amax(0)


def gradient_of(gate: Gate, inputs: Tensor, probs: Tensor, active: Tensor) -> Tensor:
    """Of the summed loss, for all layers end to end; from rows [tokens, ...] of a batch.

    For so small a network, autograd's bookkeeping would cost more than the sums.
    """
    hidden = (inputs @ gate.hidden_weight.T).add_(gate.hidden_bias).relu_()
    logits = (hidden @ gate.output_weight.T).add_(gate.output_bias)
    bounded = logits.clamp(-MAX_LOGIT, MAX_LOGIT)
    weights = bounded.exp().mul_(gate.prior)
    mixed, shares = weights * probs, weights.mul_(active)
    mixed_sums, share_sums = mixed.sum(1, keepdim=True), shares.sum(1, keepdim=True)
    by_logit = shares.div_(share_sums).sub_(mixed.div_(mixed_sums.clamp(min=TINY)))
    by_logit.masked_fill_((logits != bounded) | (mixed_sums < TINY * share_sums), 0)
    by_hidden = (by_logit @ gate.output_weight).mul_(hidden.sign())
    parts = by_hidden.T @ inputs, by_hidden.sum(0), by_logit.T @ hidden, by_logit.sum(0)
    return torch.cat([part.flatten() for part in parts])


def _step(values: Tensor, gradient: Tensor, moments: list[Tensor], rate: float) -> None:
    """AdamW, in place. torch's class for it would import its compiler, which takes seconds."""
    first, second, count = ([moment] for moment in moments)
    adamw(
        [values], [gradient], first, second, [], count, fused=True, amsgrad=False, beta1=0.9,
        beta2=0.999, lr=rate, weight_decay=_DECAY, eps=1e-8, maximize=False,
    )  # fmt: skip
