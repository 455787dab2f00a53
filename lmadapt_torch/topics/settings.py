"""How topics are found, and how a text is matched to them."""

from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, ValidationError, field_validator, model_validator

from lmadapt_torch.settings import Settings
from lmadapt_torch.text import TagRole
from lmadapt_torch.topics import steps

_MIN_ROLES = {"words": TagRole.OTHER, "content": TagRole.CONTENT, "entities": TagRole.ENTITY}
_UNCHOSEN = 1000


class TopicSettings(Settings):
    method: Literal["lda", "kmeans", "keywords"] = "lda"
    n_topics: PositiveInt | Literal["auto"] = 50  # `for_corpus` chooses by its size
    passage_tokens: int | None = Field(default=None, ge=1)  # cut the documents to about this length
    features: Literal["words", "entities", "content"] = "words"  # content takes in entities
    min_documents: int = Field(default=3, ge=1)  # a topic word is in at least this many documents
    max_share: float = Field(default=0.3, gt=0, le=1)  # and in at most this share of them
    alpha: float = Field(default=0.1, gt=0)  # if not given, it falls with many topics
    eta: float = Field(default=0.02, gt=0)
    passes: int = Field(default=10, ge=0)  # lda and kmeans
    warm_passes: int = Field(default=35, ge=1)  # lda
    learn_priors: bool = False  # lda
    tolerance: float | None = Field(default=None, ge=0)  # lda
    batch_size: int | None = Field(default=None, ge=1)  # lda; in documents, for the on-line form
    step: steps.Step = "auto"  # lda
    topics_per_word: int = Field(default=steps.TOPICS_PER_WORD, ge=1)  # the sparse step
    # The sparse step. On books, 32 gain 0.2% in perplexity and take half as long again to score.
    topics_per_text: int = Field(default=8, ge=1)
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
    def count(self) -> int:
        """The number of topics. Until `for_corpus` has chosen it, it is taken to be large."""
        return _UNCHOSEN if self.n_topics == "auto" else self.n_topics

    def for_corpus(self, n_tokens: int) -> Self:
        """These settings with a number of topics, and with the prior that suits it."""
        if self.n_topics != "auto":
            return self
        given = self.model_dump(exclude_unset=True)
        return self.model_validate(given | {"n_topics": steps.topics_for(n_tokens)})

    @property
    def min_role(self) -> TagRole:
        return _MIN_ROLES[self.features]

    @property
    def dense_option(self) -> str | None:
        return steps.dense_option(self.batch_size, self.learn_priors, self.tolerance)

    @property
    def is_sparse(self) -> bool:
        """Whether LDA takes the sparse step, however much memory there is."""
        needs_dense = self.dense_option is not None
        return self.method == "lda" and steps.is_sparse(self.step, self.count, needs_dense)

    @field_validator("n_topics", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError("give a whole number from 1, or auto") from None

    @model_validator(mode="after")
    def _completed(self) -> Self:
        if self.is_sparse and self.dense_option:
            raise ValueError(f"the sparse step has no {self.dense_option}")
        if "alpha" not in self.model_fields_set:
            object.__setattr__(self, "alpha", steps.default_alpha(self.count))
        return self
