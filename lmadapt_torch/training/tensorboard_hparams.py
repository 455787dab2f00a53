"""A run's row in TensorBoard's HParams table: its settings, beside its final figures."""

from collections.abc import Iterator, Mapping
from typing import Any

from lmadapt_torch.training.config import Config, load_config
from lmadapt_torch.training.tensorboard_tags import FINAL

RunSettings = Mapping[str, str | float]

# TensorBoard takes the columns from any one run, so every run declares them all.
_COLUMNS: RunSettings = {"system": "", "order": 0, "topics": 0, "mixer": "", "other settings": ""}
_KEYS_OF_COLUMNS = {"adapters", "order", "topics.n_topics", "mixer.kind"}
_FIGURES = [
    "dev perplexity, static",
    "dev perplexity, causal",
    "dev perplexity, given",
    "dev errors beyond the oracle's",
    "seconds",
    "peak memory, bytes",
]


def settings_of(config: Config, has_topics: bool) -> RunSettings:
    """The other settings are those that differ from the default preset's."""
    default = dict(_flattened(load_config("default", {}).model_dump(mode="json")))
    others = [
        f"{key}={value}"
        for key, value in _flattened(config.model_dump(mode="json"))
        if key not in _KEYS_OF_COLUMNS and value != default.get(key)
    ]
    return {
        "system": ", ".join(config.adapters) or "static",
        "order": config.order,
        "topics": config.topics.n_topics if has_topics else 0,
        "mixer": config.mixer.kind if config.adapters else "",
        "other settings": " ".join(others),
    }


def summaries(settings: RunSettings) -> list[Any]:
    """The table's columns, the run's settings, and the mark of its end."""
    from torch.utils.tensorboard.summary import hparams

    figures = {f"{FINAL}/{name}": 0 for name in _FIGURES}
    columns, _, _ = hparams(dict(_COLUMNS), figures)
    _, start, end = hparams(dict(settings), figures)
    return [columns, start, end]


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
