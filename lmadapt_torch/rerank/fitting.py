"""Running a trainer for as long as it helps on development lists."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

from torch import Tensor

from lmadapt_torch.errors import check_choice
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.rerank.boosting import boosting, perceptron
from lmadapt_torch.rerank.sample_risk import sample_risk
from lmadapt_torch.rerank.training_lists import TrainingLists

Method = Literal["perceptron", "boosting", "msr"]


class Trainer(NamedTuple):
    rounds: Callable[[TrainingLists, float, int], Iterator[Tensor]]
    values: tuple[float, ...]  # of its one setting, to try on dev
    batch: int
    patience: int  # rounds without a gain
    most: int  # rounds


TRAINERS = {
    "perceptron": Trainer(perceptron, (0.1, 0.3, 1.0, 3.0), 128, 5, 60),
    "boosting": Trainer(boosting, (1e-3, 1e-4, 1e-5), 512, 30, 500),
    "msr": Trainer(sample_risk, (0.5, 2.0), 1024, 10, 200),
}


def fit_weights(
    train: TrainingLists,
    dev: TrainingLists,
    method: Method,
    batch: int | None,
    monitor: Monitor = NO_MONITOR,
) -> list[Tensor]:
    """Weights [features] from the best run, each better on dev than the last, from all zeros."""
    check_choice(method, TRAINERS, "the method")
    runs = [_run(train, dev, method, value, batch, monitor) for value in TRAINERS[method].values]
    return min(runs, key=lambda run: run[0])[1]


def _run(
    train: TrainingLists,
    dev: TrainingLists,
    method: Method,
    value: float,
    batch: int | None,
    monitor: Monitor,
) -> tuple[float, list[Tensor]]:
    """The least risk on dev with one value of the trainer's setting, and the way there."""
    trainer = TRAINERS[method]
    kept = [train.base.new_zeros(train.counts.width)]
    risk = dev.risk(kept[0])
    latest = 0
    loop = TrainLoop(monitor, f"{method}-{value:g}", trainer.most, len(train.base))
    rounds = trainer.rounds(train, value, batch or trainer.batch)
    for number, weights in zip(loop, rounds, strict=False):
        dev_risk = dev.risk(weights)
        loop.log(partial(_metrics, train, weights, dev_risk))
        if dev_risk < risk:
            risk = dev_risk
            latest = number
            kept = [*(kept if len(kept) < 16 else kept[::2]), weights]
        elif number >= latest + trainer.patience:
            break
    return risk, kept


def _metrics(train: TrainingLists, weights: Tensor, dev_risk: float) -> Metrics:
    """Both risks count the errors beyond the oracle's."""
    return {"objective": train.risk(weights), "dev_error": dev_risk, "weights": weights}
