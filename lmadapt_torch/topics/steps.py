"""Which of LDA's two steps learns the topics: the dense one, or the sparse one."""

from typing import Literal

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import notice

Step = Literal["auto", "dense", "sparse"]

TOPICS_PER_WORD = 4
TOPICS_PER_TEXT = 32
# On books and on news, the two steps take about the same time here, and the sparse one fits better.
MOST_DENSE_TOPICS = 300
_ALPHA = 0.1
_PRIOR_WORDS = 20
_DENSE_BYTES_PER_CELL = 12  # three float32 matrices
_ALWAYS_AFFORDABLE = 1 << 27  # bytes, so that a small model is the same under any limit


def default_alpha(n_topics: int) -> float:
    """The prior on a document's topics.

    With many topics the prior as a whole is worth 20 words, or it would drown a passage.
    """
    return _ALPHA if n_topics <= MOST_DENSE_TOPICS else _PRIOR_WORDS / n_topics


def dense_option(batch_size: int | None, learn_priors: bool, tolerance: float | None) -> str | None:
    """The name of an option in use that only the dense step has."""
    used = {
        "batch_size": batch_size is not None,
        "learn_priors": learn_priors,
        "tolerance": tolerance is not None,
    }
    return next((name for name, is_used in used.items() if is_used), None)


def is_sparse(step: Step, n_topics: int, needs_dense: bool) -> bool:
    return step == "sparse" or (step == "auto" and n_topics > MOST_DENSE_TOPICS and not needs_dense)


def outgrows_memory(n_words: int, n_topics: int, workspace: Workspace) -> bool:
    """Whether the dense step's matrices would. If so, the user is told."""
    size = _DENSE_BYTES_PER_CELL * n_words * n_topics
    room = workspace.work_bytes
    if room is None or size <= max(room, _ALWAYS_AFFORDABLE):
        return False
    notice(
        f"dense matrices of {n_words:,} words by {n_topics:,} topics would take {size / 1e9:.2f} "
        "GB, which is more than --memory leaves for them."
    )
    return True
