"""Logging to TensorBoard.

A tag names the learner and the quantity, and not the adapter or trial that was running, so that the
curves of different runs overlay. The groups are numbered, because TensorBoard sorts them by name.
"""

import html
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor

from lmadapt_torch.errors import writing_to
from lmadapt_torch.files import FilePath
from lmadapt_torch.monitor.loop import FINAL_STAGE, Logger, Metrics, RunSettings
from lmadapt_torch.tensors import to_host

_HISTOGRAM_VALUES = 1 << 16
_BINS = 40
# TensorBoard takes the columns from any one run, so every run declares them all.
_COLUMNS: RunSettings = {"system": "", "order": 0, "topics": 0, "mixer": "", "other settings": ""}
_FIGURES = [
    "dev perplexity, static",
    "dev perplexity, causal",
    "dev perplexity, given",
    "dev errors beyond the oracle's",
    "seconds",
    "peak memory, bytes",
]

OVERVIEW = "1 overview"
LOSS = "2 training loss"
WEIGHTS = "3 weights"
SPEED = "4 speed"
FINAL = "5 final figures"
TOPICS = "6 topics"


class _Learner(NamedTuple):
    title: str
    objective: str | None  # none if it only repeats the dev figure
    dev_figure: str
    weights: str
    items: str = "tokens"  # what a pass goes over


_NATS = "nats a token"
_PERPLEXITY = "dev perplexity"
_RISK = "errors beyond the oracle's"
_MAXENT = _Learner("max-ent", _NATS, _PERPLEXITY, "feature weights")
_RERANKER = _Learner("reranker", _RISK, f"dev {_RISK}", "feature weights", "lists")
_LEARNERS = {
    "lda": _Learner("LDA", _NATS, f"{_PERPLEXITY} of topic words", "topics' shares"),
    "kmeans": _Learner("k-means", "1 - cosine", "dev 1 - cosine", "clusters' shares", "documents"),
    "em": _Learner("fixed weights by EM", None, _PERPLEXITY, "weight"),
    "buckets": _Learner("weights by bucket", None, _PERPLEXITY, "all weights"),
    "gate": _Learner("gate network", _NATS, _PERPLEXITY, "output layer"),
    **dict.fromkeys(["lbfgs", "adagrad", "gis"], _MAXENT),
    **dict.fromkeys(["perceptron", "boosting", "msr"], _RERANKER),
}
# Stages that tell two uses of a learner apart: a mixer's protocol, and LDA for word classes.
_PURPOSES = {"causal", "given", "self", "classes"}


def curve_name(stage: str) -> str:
    """Names the curve of a stage such as 'held-out.causal.gate'. Stages may share one."""
    path = stage.split(".")
    learner = _learner(stage)
    title = stage if learner is None else learner.title
    return "".join(f"{part}, " for part in path[:-1] if part in _PURPOSES and learner) + title


def tag_of(stage: str, key: str) -> str | None:
    """None for a metric that is not shown. A plug-in's learner keeps the names that it gives."""
    if stage.split(".")[-1] == FINAL_STAGE:
        return f"{FINAL}/{key}"
    if (learner := _learner(stage)) is None:
        return f"{stage}/{key}"
    name = curve_name(stage)
    if key.startswith("weights/"):
        return f"{WEIGHTS}/{name}: {_component(key.removeprefix('weights/'))}"
    tags = {
        "objective": learner.objective and f"{LOSS}/{name}: {learner.objective}",
        "dev_perplexity": f"{OVERVIEW}/{name}: {learner.dev_figure}",
        "dev_error": f"{OVERVIEW}/{name}: {learner.dev_figure}",
        "coherence": f"{TOPICS}/{name}: mean coherence",
        "weights": f"{WEIGHTS}/{name}: {learner.weights}",
        "throughput": f"{SPEED}/{name}: {learner.items} a second",
        "bytes_exchanged": f"{SPEED}/{name}: bytes exchanged in a pass",
    }
    return tags.get(key, f"{name}/{key}")


def _learner(stage: str) -> _Learner | None:
    """A trial has a number or a setting after a hyphen, as in 'prior-2.lbfgs' or 'msr-0.1'."""
    names = (part.partition("-")[0] for part in reversed(stage.split(".")))
    return next((_LEARNERS[name] for name in names if name in _LEARNERS), None)


def _component(name: str) -> str:
    """The orders of an adapter, such as 'cache-1' and 'cache-2', share a curve of their sum."""
    return f"model {name}" if name.isdecimal() else name.rpartition("-")[0] or name


class _TensorBoard:
    def __init__(self, folder: FilePath) -> None:
        from torch.utils.tensorboard import SummaryWriter

        self._folder = folder
        self._began = time.monotonic()
        self._stages: dict[str, str] = {}  # by curve: the stage that is drawing it
        self._first_steps: Counter[str] = Counter()  # by curve: where that stage began
        self._last_steps: Counter[str] = Counter()
        with writing_to(folder):
            self._writer = SummaryWriter(Path(folder).absolute(), flush_secs=5)

    def log_metrics(self, name: str, step: int, metrics: Metrics) -> None:
        step = self._step_on_curve(name, step)
        scalars: dict[str, float] = {}
        for key, value in metrics.items():
            if (tag := tag_of(name, key)) is None:
                continue
            if not (isinstance(value, Tensor) and value.dim()):
                scalars[tag] = scalars.get(tag, 0) + float(value)
            elif value.numel():
                sample = value.flatten()[:: value.numel() // _HISTOGRAM_VALUES + 1].nan_to_num()
                with writing_to(self._folder):
                    self._writer.add_histogram(tag, to_host(sample), step, _BINS)
        with writing_to(self._folder):
            for tag, total in scalars.items():
                self._writer.add_scalar(tag, total, step)

    def log_result(self, settings: RunSettings) -> None:
        self.log_metrics(FINAL_STAGE, 0, {"seconds": time.monotonic() - self._began})
        with writing_to(self._folder):
            for summary in _summaries(settings):
                self._writer._get_file_writer().add_summary(summary)

    def log_text(self, name: str, lines: list[str]) -> None:
        """Logs a block of HTML, in which TensorBoard's Markdown and tags both stay plain text."""
        escaped = html.escape("\n".join(lines))
        with writing_to(self._folder):
            self._writer.add_text(name, f"<pre>{escaped}</pre>")

    def close(self) -> None:
        with writing_to(self._folder):
            self._writer.close()

    def _step_on_curve(self, stage: str, step: int) -> int:
        """A later trial or fit of the same learner goes on where the last one ended."""
        curve = curve_name(stage)
        if self._stages.get(curve) != stage:
            self._stages[curve] = stage
            self._first_steps[curve] = self._last_steps[curve]
        self._last_steps[curve] = self._first_steps[curve] + step
        return self._last_steps[curve]


class _Unwritten:
    """Only rank 0 writes. The others log too, as metrics are computed by collectives."""

    def log_metrics(self, name: str, step: int, metrics: Metrics) -> None: ...

    def log_result(self, settings: RunSettings) -> None: ...

    def log_text(self, name: str, lines: list[str]) -> None: ...


def _summaries(settings: RunSettings) -> list[Any]:
    """The HParams table's columns, the run's settings, and the mark of its end."""
    from torch.utils.tensorboard.summary import hparams

    figures = {f"{FINAL}/{name}": 0 for name in _FIGURES}
    columns, _, _ = hparams(dict(_COLUMNS), figures)
    _, start, end = hparams(dict(settings), figures)
    return [columns, start, end]


@contextmanager
def tensorboard_logger(folder: FilePath | None, rank: int = 0) -> Iterator[Logger | None]:
    if folder is None:
        yield None
        return
    if rank:
        yield _Unwritten()
        return
    with closing(_TensorBoard(folder)) as logger:
        yield logger
