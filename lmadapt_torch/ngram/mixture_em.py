"""Interpolation weights by EM (Jelinek and Mercer 1980)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop

TINY = 1e-30


def mixture_weights(
    probs: Tensor,
    active: Tensor,
    steps: int = 100,
    group: ProcessGroup = SINGLE_PROCESS,
    names: Sequence[str] = (),
    monitor: Monitor = NO_MONITOR,
) -> Tensor:
    """Weights [components] that maximise the likelihood of probs [components, tokens].

        w_i <- w_i sum_t (p_it / sum_j w_j p_jt) / sum_t (active_it / sum_j w_j active_jt)

    A pseudo-count of one token, shared equally, keeps every weight above zero.
    """
    weights = probs.new_full(probs.shape[:1], 1 / len(probs))
    scaled = probs / probs.amax(0).clamp(min=TINY)

    def metrics() -> Metrics:
        named = zip(names or range(1, len(probs) + 1), weights, strict=True)
        fit = fit_metrics((weights @ probs) / (weights @ active), group)
        return {**fit, **{f"weights/{name}": weight for name, weight in named}}

    loop = TrainLoop(monitor, "em", steps, probs.shape[1] * group.size)
    for _ in loop:
        responsibilities = torch.mv(scaled, (weights @ scaled).clamp(min=TINY).reciprocal())
        expected = torch.mv(active, (weights @ active).reciprocal())
        responsibilities, expected = group.all_reduce(torch.stack([responsibilities, expected]))
        weights = (weights * responsibilities + 1 / len(probs)) / (expected + 1)
        weights = weights / weights.sum()
        loop.log(metrics)
    return weights


def mean_loss(probs: Tensor, group: ProcessGroup) -> Tensor:
    """The mean negative log of probs [tokens], over all ranks."""
    loss = -probs.clamp(min=TINY).log().sum(dtype=torch.float64)
    sums = group.all_reduce(torch.stack([loss, torch.full_like(loss, len(probs))]))
    return sums[0] / sums[1].clamp(min=1)


def fit_metrics(probs: Tensor, group: ProcessGroup) -> Metrics:
    """What to log of weights that are fitted on dev text, given its probs [tokens]."""
    loss = mean_loss(probs, group)
    return {"objective": loss, "dev_perplexity": loss.exp()}
