"""Training the gate by gradient."""

import torch
from torch import Tensor

from lmadapt_torch.adapt import Gate
from lmadapt_torch.ngram import TINY
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import slices, where_true

_BATCH = 512
_RATE, _DECAY = 0.01, 0.1
_CHECK_RUN, _CHECK_EVERY = 64, 8  # every eighth run of 64 tokens judges the epochs


def train_gate(
    prior: Tensor,
    inputs: Tensor,
    probs: Tensor,
    active: Tensor,
    *,
    hidden: int,
    epochs: int,
    seed: int,
) -> Gate:
    """From inputs [inputs, tokens], and probs and active [components, tokens].

    The gate starts out as the prior, and the epoch that does best on unseen tokens is kept. So
    with little to learn from, it stays close to the EM weights.
    """
    generator = torch.Generator().manual_seed(seed)
    mean, scale = inputs.mean(1), inputs.std(1, correction=0).clamp(min=0.05)
    start = torch.randn((hidden, len(inputs)), generator=generator) / len(inputs) ** 0.5
    zeros = prior.new_zeros
    parameters = [
        start.to(prior.device),
        zeros(hidden),
        zeros(len(prior), hidden),
        zeros(len(prior)),
    ]
    gate = Gate(prior, inputs.amin(1), inputs.amax(1), *(p.requires_grad_() for p in parameters))

    standard = (inputs - mean[:, None]) / scale[:, None]
    tokens = torch.cat([standard, probs / probs.amax(0).clamp(min=TINY), active]).T.contiguous()

    def loss(batch: Tensor) -> Tensor:
        batch_inputs, batch_probs, batch_active = torch.split(
            batch.T, [len(inputs), len(prior), len(prior)]
        )
        weights = gate.raw_weights(batch_inputs)
        mixed = (weights * batch_probs).sum(0) / (weights * batch_active).sum(0)
        return -mixed.clamp(min=TINY).log().mean()

    checks = torch.arange(len(tokens), device=prior.device) // _CHECK_RUN % _CHECK_EVERY == 0
    unseen, tokens = tokens[where_true(checks)], tokens[where_true(~checks)]
    parts = slices(len(tokens), _BATCH)
    optimiser = torch.optim.AdamW(parameters, _RATE, weight_decay=_DECAY)
    best, kept = float(loss(unseen).detach()), [p.detach().clone() for p in parameters]
    for epoch in progress(range(epochs), "training the gate"):
        optimiser.param_groups[0]["lr"] = _RATE * (1 - epoch / epochs) ** 2
        order = torch.randperm(len(tokens), generator=generator).to(prior.device)
        for part in parts:
            optimiser.zero_grad()
            torch.autograd.backward(loss(tokens.index_select(0, order[part])))
            optimiser.step()
        if (checked := float(loss(unseen).detach())) < best:
            best, kept = checked, [p.detach().clone() for p in parameters]

    weight = kept[0] / scale  # the first layer takes over the standardising
    return Gate(prior, gate.lowest, gate.highest, weight, kept[1] - weight @ mean, *kept[2:])
