"""Training the gate by gradient, on each rank's share of the development tokens."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.adapt import Gate
from lmadapt_torch.learning import Figures, Passes
from lmadapt_torch.ngram import TINY
from lmadapt_torch.tensors import ALONE, Team, slices, take, to_host, where_true

_BATCH = 512
_RATE, _DECAY = 0.01, 0.1
_CHECK_RUN, _CHECK_EVERY = 64, 8  # every eighth run of 64 tokens judges the epochs


class _Run(NamedTuple):
    """This rank's run of items that all ranks hold together."""

    first: int
    size: int
    total: int

    @staticmethod
    def of(count: int, team: Team) -> "_Run":
        counts = team.gather(count)
        return _Run(sum(counts[: team.rank]), count, sum(counts))

    def batches(self, order: Tensor) -> list[tuple[Tensor, int]]:
        """This rank's items in each batch of an order of them all, and that batch's size."""
        places = where_true((order >= self.first) & (order < self.first + self.size))
        parts = slices(self.total, _BATCH)
        sizes = to_host(torch.bincount(places // _BATCH, minlength=len(parts))).tolist()
        own = torch.split(take(order, places) - self.first, sizes)
        return [(items, part.stop - part.start) for items, part in zip(own, parts, strict=True)]


def train_gate(
    prior: Tensor,
    inputs: Tensor,
    probs: Tensor,
    active: Tensor,
    *,
    hidden: int,
    epochs: int,
    seed: int,
    team: Team = ALONE,
) -> Gate:
    """From inputs [inputs, tokens], and probs and active [components, tokens].

    The gate starts out as the prior, and the epoch that does best on unseen tokens is kept. So
    with little to learn from, it stays close to the EM weights. Any team takes the same steps.
    """
    generator, run = torch.Generator().manual_seed(seed), _Run.of(inputs.shape[1], team)
    mean, scale, lowest, highest = _statistics(inputs, run.total, team)
    start = torch.randn((hidden, len(inputs)), generator=generator) / len(inputs) ** 0.5
    zeros = prior.new_zeros
    parameters = [
        start.to(prior.device),
        zeros(hidden),
        zeros(len(prior), hidden),
        zeros(len(prior)),
    ]
    standard, tops = (inputs - mean[:, None]) / scale[:, None], probs.amax(0).clamp(min=TINY)
    tokens = torch.cat([standard, probs / tops, active]).T.contiguous()
    places = torch.arange(run.first, run.first + run.size, device=prior.device)
    checks = places // _CHECK_RUN % _CHECK_EVERY == 0
    unseen, tokens = tokens[where_true(checks)], tokens[where_true(~checks)]
    run, n_unseen = _Run.of(len(tokens), team), max(1, _Run.of(len(unseen), team).total)

    def loss(batch: Tensor) -> Tensor:
        """The sum, with each token's probabilities over their largest."""
        own_inputs, own_probs, own_active = torch.split(batch.T, [len(inputs), *[len(prior)] * 2])
        weights = Gate(prior, lowest, highest, *parameters).raw_weights(own_inputs)
        return (
            -((weights * own_probs).sum(0) / (weights * own_active).sum(0))
            .clamp(min=TINY)
            .log()
            .sum()
        )

    def checked() -> float:
        return float(team.sum(loss(unseen).detach())) / n_unseen

    def figures(unseen_loss: float) -> Figures:
        logs = tops.log()
        fit, offset = team.sum(
            torch.stack([loss(tokens).detach() - logs[~checks].sum(), logs[checks].sum()])
        )
        perplexity = (unseen_loss - offset / n_unseen).exp()
        weights = parameters[2].detach()
        return {
            "objective": fit / max(1, run.total),
            "dev_perplexity": perplexity,
            "weights": weights,
        }

    passes, moments = Passes("gate", epochs, run.total), [dict[str, Tensor]() for _ in parameters]
    kept = [values.clone() for values in parameters]
    parameters, moments, best, kept, draws = passes.resume(
        (parameters, moments, checked(), kept, generator.get_state())
    )
    optimiser = torch.optim.AdamW(
        [p.requires_grad_() for p in parameters], _RATE, weight_decay=_DECAY
    )
    optimiser.state.update(zip(parameters, moments, strict=True))
    generator.set_state(draws.cpu())
    for epoch in passes:
        optimiser.param_groups[0]["lr"] = _RATE * (1 - epoch / epochs) ** 2
        order = torch.randperm(run.total, generator=generator).to(prior.device)
        for items, size in run.batches(order):
            gradients = torch.autograd.grad(loss(tokens.index_select(0, items)) / size, parameters)
            for values, gradient in zip(parameters, _summed(gradients, team), strict=True):
                values.grad = gradient
            optimiser.step()
        now = [values.detach().clone() for values in parameters]
        if (own := checked()) < best:
            best, kept = own, now
        passes.report(partial(figures, own))
        passes.keep((now, moments, best, kept, generator.get_state()))
    weight = kept[0] / scale  # the first layer takes over the standardising
    return Gate(prior, lowest, highest, weight, kept[1] - weight @ mean, *kept[2:])


def _statistics(inputs: Tensor, total: int, team: Team) -> tuple[Tensor, ...]:
    """Each input's mean, spread, and least and greatest value, over all ranks."""
    mean = (team.sum(inputs.sum(1, dtype=torch.float64)) / total).float()
    squares = team.sum((inputs - mean[:, None]).square_().sum(1, dtype=torch.float64))
    with_mean = torch.cat([inputs, mean[:, None]], 1)  # since a rank may have no tokens
    ends = torch.stack(team.gather(torch.stack([with_mean.amin(1), with_mean.amax(1)])))
    scale = (squares / total).sqrt().float().clamp(min=0.05)
    return mean, scale, ends[:, 0].amin(0), ends[:, 1].amax(0)


def _summed(gradients: tuple[Tensor, ...], team: Team) -> list[Tensor]:
    """In one collective."""
    if team.size == 1:
        return list(gradients)
    flat = team.sum(torch.cat([gradient.flatten() for gradient in gradients]))
    parts = torch.split(flat, [gradient.numel() for gradient in gradients])
    return [part.view_as(gradient) for part, gradient in zip(parts, gradients, strict=True)]
