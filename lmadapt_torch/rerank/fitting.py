"""Running a trainer for as long as it helps on development lists."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Literal, NamedTuple

from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.progress import progress
from lmadapt_torch.rerank.boosting import boosting
from lmadapt_torch.rerank.perceptron import perceptron
from lmadapt_torch.rerank.sample_risk import sample_risk
from lmadapt_torch.rerank.table import Table

Method = Literal["perceptron", "boosting", "msr"]


class Trainer(NamedTuple):
    rounds: Callable[[Table, float, int], Iterator[Tensor]]
    values: tuple[float, ...]  # of its one setting, to try on dev
    batch: int
    patience: int  # rounds without a gain
    most: int  # rounds


TRAINERS = {
    "perceptron": Trainer(perceptron, (0.1, 0.3, 1.0, 3.0), 128, 5, 60),
    "boosting": Trainer(boosting, (1e-3, 1e-4, 1e-5), 512, 30, 500),
    "msr": Trainer(sample_risk, (0.5, 2.0), 1024, 10, 200),
}


def fit_weights(train: Table, dev: Table, method: Method, batch: int | None) -> list[Tensor]:
    """Weights [features] from the best run, each better on dev than the last, from all zeros."""
    if method not in TRAINERS:
        raise LmadaptError(f"the method '{method}' is not one of {', '.join(TRAINERS)}.")
    trainer, runs = TRAINERS[method], []
    for value in progress(trainer.values, "training the reranker"):
        kept = [train.base.new_zeros(train.counts.width)]
        risk, latest = dev.risk(kept[0]), 0
        for number, weights in enumerate(
            islice(trainer.rounds(train, value, batch or trainer.batch), trainer.most)
        ):
            if (own := dev.risk(weights)) < risk:
                risk, latest, kept = (
                    own,
                    number,
                    [*(kept if len(kept) < 16 else kept[::2]), weights],
                )
            elif number >= latest + trainer.patience:
                break
        runs.append((risk, kept))
    return min(runs, key=lambda run: run[0])[1]
