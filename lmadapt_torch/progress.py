"""Progress bars, drawn on a terminal's standard error once work has taken a second."""

from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    return tqdm(items, desc=label, total=total, delay=1, leave=False, disable=None)


def progress_bar(label: str, total: int) -> "tqdm[Any]":
    """A context whose `update` counts work that is done."""
    return tqdm(desc=label, total=total, delay=1, leave=False, disable=None)
