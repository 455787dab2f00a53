"""How topics are found, and how a text is matched to them."""

from typing import Literal

from pydantic import Field

from lmadapt_torch.settings import Settings
from lmadapt_torch.text import TagRole

_MIN_ROLES = {"words": TagRole.OTHER, "content": TagRole.CONTENT, "entities": TagRole.ENTITY}


class TopicSettings(Settings):
    method: Literal["lda", "kmeans", "keywords"] = "lda"
    n_topics: int = Field(default=50, ge=1)
    features: Literal["words", "entities", "content"] = "words"  # content takes in entities
    min_documents: int = Field(default=3, ge=1)  # a topic word is in at least this many documents
    max_share: float = Field(default=0.3, gt=0, le=1)  # and in at most this share of them
    alpha: float = Field(default=0.1, gt=0)
    eta: float = Field(default=0.02, gt=0)
    passes: int = Field(default=10, ge=0)  # lda and kmeans
    warm_passes: int = Field(default=35, ge=1)  # lda
    learn_priors: bool = False  # lda
    tolerance: float | None = Field(default=None, ge=0)  # lda
    batch_size: int | None = Field(default=None, ge=1)  # lda; in documents, for the on-line form
    seeding: Literal["kmeans++", "labels", "any-labels"] = "kmeans++"  # kmeans
    n_keywords: int = Field(default=3000, ge=1, le=20_000)  # keywords
    min_keywords: int = Field(default=2, ge=1)  # keywords; of a topic, for a document to join it

    assignment: Literal["hard", "soft"] = "hard"
    max_memberships: int = Field(default=4, ge=1)  # the most topics that count one document
    weights: Literal["posterior", "word-votes", "cosine", "cross-entropy"] = "posterior"
    power: float = Field(default=1, gt=0)  # weights are raised to this
    keep: int | None = Field(default=None, ge=1)  # use only this many of the best topics
    inference_steps: int = Field(default=8, ge=1)

    @property
    def min_role(self) -> TagRole:
        return _MIN_ROLES[self.features]
