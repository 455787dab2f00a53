"""Fitting the networks to candidates whose worth is known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from lmadapt_torch.correction.candidates import Candidates
from lmadapt_torch.correction.features import Features
from lmadapt_torch.correction.judge import (
    POOLED,
    CandidateEvidence,
    Judge,
    Network,
    Pools,
    with_pooled,
)
from lmadapt_torch.correction.lexicon import RARE
from lmadapt_torch.notes.term_index import of_zipf
from lmadapt_torch.tensors import take

_TRAINED = ("hidden_weight", "hidden_bias", "output_weight", "output_bias", "extra_weights")
_MOST_ERRORS = 3  # that one candidate counts for
_FUTILE = 0.5  # the cost of a change that mends nothing, or less than another would
_RARE_WORTH = 4.0  # to a reader, of a mended name or rare term, in errors on other words
_ORDINARY_WORTH = 2.0  # and of an ordinary word, in lower case, that a change would spoil
_ORDINARY = of_zipf(2.7)
_BATCH = 512
_INPUT_DROPOUT = 0.1
_TUNING_EPOCHS = 6
_MOST_TUNING_STEPS = 3000
_TUNING_RATE = 1e-3
_TUNING_DECAY = 1.0


class Examples(NamedTuple):
    """A weighted cross entropy on these is least at the log odds of errors mended to made."""

    inputs: Tensor  # [candidates, features]
    extras: Tensor  # [candidates, 2]
    is_good: Tensor  # [candidates] 0 or 1
    weights: Tensor  # [candidates]
    pools: Pools

    @staticmethod
    def of(
        found: Candidates, evidence: CandidateEvidence, features: Sequence[str], mended: Tensor
    ) -> "Examples":
        """A candidate is good if it mends errors, and none that it overlaps mends more."""
        mended = mended.float()
        is_good = (mended > 0) & (mended >= found.best_overlapping(mended))
        weights = torch.where(is_good | (mended < 0), mended.abs().clamp(max=_MOST_ERRORS), _FUTILE)
        weights *= _worth(evidence.features, is_good)
        inputs = evidence.inputs(features)
        return Examples(inputs, evidence.extras, is_good.float(), weights, evidence.pools)

    @staticmethod
    def concatenate(parts: Sequence["Examples"]) -> "Examples":
        inputs, extras, is_good, weights, pools = zip(*parts, strict=True)
        return Examples(
            inputs=torch.cat(inputs),
            extras=torch.cat(extras),
            is_good=torch.cat(is_good),
            weights=torch.cat(weights),
            pools=Pools.concatenate(pools),
        )

    def after(self, first: Network) -> "Examples":
        """Returns the examples for the second network."""
        return self._replace(inputs=with_pooled(first, self.inputs, self.pools))


def _worth(features: Features, is_good: Tensor) -> Tensor:
    """How much a reader minds each candidate: a name that stays wrong, or a spoiled word."""
    is_ordinary = (
        (features["old_rarest"] > _ORDINARY)
        & (features["old_capitals"] + features["old_acronyms"] == 0)
        & (features["text_has_capitals"] > 0)
    )
    if_good = torch.where(features["new_rarest"] < RARE, _RARE_WORTH, 1)
    return torch.where(is_good, if_good, torch.where(is_ordinary, _ORDINARY_WORTH, 1))


def fit_judge(examples: Examples, features: Sequence[str]) -> Judge:
    first = fit_network(examples, features)
    return Judge(first, fit_network(examples.after(first), [*features, *POOLED]))


def tuned_judge(start: Judge, examples: Examples) -> Judge:
    """Moves the second network towards a user's examples: the further, the more there are."""
    steps = min(_TUNING_EPOCHS * len(examples.inputs) // _BATCH + 1, _MOST_TUNING_STEPS)
    generator = torch.Generator().manual_seed(0)
    examples = examples.after(start.first)
    second = _descended(
        start.second, examples, steps, _TUNING_RATE, _TUNING_DECAY, generator, from_zero=False
    )
    return replace(start, second=second)


def fit_network(
    examples: Examples,
    features: Sequence[str],
    *,
    hidden: int = 32,
    members: int = 4,
    epochs: int = 14,
    decay: float = 0.2,
) -> Network:
    """The mean of several networks from random starts, which is one wider network."""
    inputs = examples.inputs
    fitted = []
    for seed in range(members):
        generator = torch.Generator().manual_seed(seed)
        random = torch.randn(hidden, len(features) + 1, generator=generator).to(inputs.device)
        start = Network(
            features=tuple(features),
            lowest=inputs.amin(0),
            highest=inputs.amax(0),
            means=inputs.mean(0),
            deviations=inputs.std(0).clamp(min=0.05),
            hidden_weight=random[:, 1:] / len(features) ** 0.5,
            hidden_bias=inputs.new_zeros(hidden),
            output_weight=random[:, 0] / hidden**0.5,
            output_bias=inputs.new_zeros(()),
            extra_weights=inputs.new_zeros(2),
        )
        steps = epochs * len(inputs) // _BATCH + 1
        fitted.append(_descended(start, examples, steps, 1e-2, decay, generator, from_zero=True))
    return replace(
        fitted[0],
        hidden_weight=torch.cat([each.hidden_weight for each in fitted]),
        hidden_bias=torch.cat([each.hidden_bias for each in fitted]),
        output_weight=torch.cat([each.output_weight for each in fitted]) / members,
        output_bias=torch.stack([each.output_bias for each in fitted]).mean(),
    )


def _descended(
    start: Network,
    examples: Examples,
    steps: int,
    rate: float,
    decay: float,
    generator: torch.Generator,
    *,
    from_zero: bool,
) -> Network:
    """Fits the network by AdamW.

    The weights decay towards zero, or else towards those of the start.
    """
    device = examples.inputs.device
    inputs = start.standardised(examples.inputs)
    priors = start.prior(examples.inputs)
    weights = examples.weights / examples.weights.mean()
    centres = {name: getattr(start, name) * (not from_zero) for name in _TRAINED}
    offsets = {name: (getattr(start, name) - centres[name]).requires_grad_() for name in _TRAINED}

    def network() -> Network:
        return replace(start, **{name: centres[name] + offsets[name] for name in _TRAINED})

    optimiser = torch.optim.AdamW(offsets.values(), weight_decay=decay)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=max(steps + 1, 10))
    with torch.enable_grad():
        for _ in range(steps):
            rows = torch.randint(len(inputs), (_BATCH,), generator=generator).to(device)
            is_kept = torch.rand(_BATCH, inputs.shape[1], generator=generator) > _INPUT_DROPOUT
            batch = inputs[rows] * is_kept.to(device) / (1 - _INPUT_DROPOUT)
            loss = binary_cross_entropy_with_logits(
                network().output(batch, examples.extras[rows]) + take(priors, rows),
                take(examples.is_good, rows),
                take(weights, rows),
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
    with torch.no_grad():
        return network()
