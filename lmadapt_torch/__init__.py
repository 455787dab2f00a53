"""N-gram language models that adapt to the document in front of them."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lmadapt_torch.errors import LmadaptError

if TYPE_CHECKING:
    from lmadapt_torch import topics
    from lmadapt_torch.api import (
        Model,
        Prose,
        Reranker,
        TermList,
        Transcriber,
        compare_domains,
        correct,
        load,
        load_reranker,
        mix,
        read_nbest,
        train,
        train_reranker,
        transcribe,
        wer,
    )

__version__ = "0.2.0"

__all__ = [
    "LmadaptError",
    "Model",
    "Prose",
    "Reranker",
    "TermList",
    "Transcriber",
    "compare_domains",
    "correct",
    "load",
    "load_reranker",
    "mix",
    "read_nbest",
    "topics",
    "train",
    "train_reranker",
    "transcribe",
    "wer",
]

# An idle OpenMP thread spins for milliseconds by default. If another program wants a core, each
# small operation then waits that long, and training crawls. This is read when torch is imported.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "2000")


def __getattr__(name: str) -> Any:
    """torch is imported on first use, so that `lmadapt --help` need not wait for it."""
    if name == "topics":
        return import_module("lmadapt_torch.topics")
    if name in __all__:
        return getattr(import_module("lmadapt_torch.api"), name)
    raise AttributeError(f"module 'lmadapt_torch' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
