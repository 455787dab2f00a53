"""A run's row in TensorBoard's HParams table: its settings, beside its final figures."""

from collections.abc import Iterator, Mapping
from typing import Any

from lmadapt_torch.monitor.loop import RunSettings
from lmadapt_torch.training.config import Config, load_config

_KEYS_OF_COLUMNS = {"adapters", "order", "topics.n_topics", "mixer.kind"}


def settings_of(config: Config, n_topics: int) -> RunSettings:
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
        "topics": n_topics,
        "mixer": config.mixer.kind if config.adapters else "",
        "other settings": " ".join(others),
    }


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
