"""Which of LDA's two steps learns the topics: the dense one, or the sparse one."""

from typing import Literal

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import notice

Step = Literal["auto", "dense", "sparse"]

TOPICS_PER_WORD = 32
TOPICS_PER_TEXT = 32
# The dense step is several times as fast, and fits held-out text as well with 50 topics. With 100,
# it is 5% to 15% worse.
MOST_DENSE_TOPICS = 64
# It also overfits where it has more than a few topics, and fewer documents than this for each.
_DOCUMENTS_PER_TOPIC = 20
_FEW_TOPICS = 8
MANY_TOPICS = 300
_ALPHA = 0.1
_PRIOR_WORDS = 20
_DENSE_BYTES_PER_CELL = 12  # three float32 matrices
_ALWAYS_AFFORDABLE = 1 << 27  # bytes, so that a small model is the same under any limit


def default_alpha(n_topics: int) -> float:
    """The prior on a document's topics.

    With many topics the prior as a whole is worth 20 words, or it would drown a passage.
    """
    return _ALPHA if n_topics <= MANY_TOPICS else _PRIOR_WORDS / n_topics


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


def dense_step_overfits(n_topics: int, n_documents: int) -> bool:
    """Whether the topics would be poor. As a language model's, they would serve no worse."""
    return n_topics > _FEW_TOPICS and n_documents < _DOCUMENTS_PER_TOPIC * n_topics


def topics_for(n_tokens: int) -> int:
    """About the number of topics whose mixture does best on a corpus of this size.

    It is fitted to corpora of one to sixteen million words, on which the optimum is broad.
    """
    return max(2, round(min(6 * n_tokens ** (1 / 3), n_tokens / 2000)))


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
