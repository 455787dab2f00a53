"""What TensorBoard calls each curve.

A tag names the learner and the quantity, and not the adapter or trial that was running, so that the
curves of different runs overlay. The groups are numbered, because TensorBoard sorts them by name.
"""

from typing import NamedTuple

from lmadapt_torch.monitor.loop import FINAL_STAGE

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
    """Of a stage such as 'held-out.causal.gate'. Stages of one name go on along the same curves."""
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
