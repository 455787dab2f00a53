"""Progress bars, drawn on a terminal's standard error once work has taken a second."""

import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    return tqdm(items, desc=label, total=total, delay=1, leave=False, disable=None)


def progress_bar(label: str, total: int) -> "tqdm[Any]":
    """A context whose `update` counts work that is done."""
    return tqdm(desc=label, total=total, delay=1, leave=False, disable=None)


def byte_bar(label: str, total: int) -> "tqdm[Any]":
    """A `progress_bar` whose `update` counts bytes. 0 is an unknown total."""
    return tqdm(
        desc=label,
        total=total or None,
        unit="B",
        unit_scale=True,
        delay=1,
        leave=False,
        disable=None,
    )


def audio_bar(label: str, seconds: float) -> "tqdm[Any]":
    """A `progress_bar` whose `update` counts seconds of audio. 0 is an unknown length."""
    layout = f"{{desc}} {clock_time(seconds)} of audio: {{percentage:3.0f}}%|{{bar}}| "
    layout += "{elapsed} gone, {remaining} left"
    return tqdm(
        desc=label,
        total=seconds or None,
        bar_format=layout if seconds else "{desc}: {n:.0f} s of audio in {elapsed}",
        smoothing=0,  # work comes in batches, so only the mean rate foretells the rest
        miniters=0,
        leave=False,
        disable=None,
    )


def above_bars() -> AbstractContextManager[None]:
    """A context in which standard error can be written to without tearing a bar."""
    return tqdm.external_write_mode(sys.stderr)


def clock_time(seconds: float) -> str:
    """Such as 03:25, or 1:03:25."""
    return tqdm.format_interval(round(seconds))
