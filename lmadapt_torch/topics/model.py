"""Topics over the words of a corpus that tell its documents apart."""

from dataclasses import dataclass

from pydantic import Field
from torch import Tensor

from lmadapt_torch.errors import notice
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import SparseRows, TensorTree, where_true
from lmadapt_torch.text import MARKERS
from lmadapt_torch.topics.lda import LDA, infer_topics

_WORDS_PER_TOPIC = 4  # with fewer than this, the limits on document frequency are lifted


class TopicSettings(Settings):
    n_topics: int = Field(default=50, ge=1)
    alpha: float = Field(default=0.1, gt=0)
    eta: float = Field(default=0.02, gt=0)
    passes: int = Field(default=10, ge=0)
    warm_passes: int = Field(default=50, ge=1)
    inference_steps: int = Field(default=8, ge=1)
    min_documents: int = Field(default=3, ge=1)  # a topic word is in at least this many documents
    max_share: float = Field(default=0.3, gt=0, le=1)  # and in at most this share of them


@dataclass(frozen=True)
class TopicModel(TensorTree):
    words: Tensor  # [topic words] vocabulary ids, rising
    word_probs: Tensor  # [topic words, topics] p(word | topic)
    shares: Tensor  # [topics] each topic's share of the corpus
    alpha: float
    inference_steps: int

    def infer(self, counts: SparseRows) -> Tensor:
        """p(topic | text) [texts, topics], for counts [texts, vocabulary]."""
        features = counts.keep_columns(self.words)
        return infer_topics(features, self.word_probs, self.alpha, self.inference_steps)

    def top_words(self, count: int) -> Tensor:
        """Ids [topics, count] of the words that are both likely in a topic and special to it."""
        overall = (self.word_probs @ self.shares)[:, None]
        relevance = self.word_probs * (self.word_probs / overall).log()
        return self.words[relevance.topk(min(count, len(self.words)), dim=0).indices.T]


def fit_topics(counts: SparseRows, settings: TopicSettings, seed: int) -> tuple[TopicModel, Tensor]:
    """The topics of counts [documents, vocabulary], and p(topic | document) [documents, topics]."""
    n_topics = min(settings.n_topics, len(counts))
    if n_topics < settings.n_topics:
        notice(f"there are only {len(counts)} documents, so only that many topics are learned.")
    words = _topic_words(counts, settings, n_topics)
    lda = LDA(
        n_topics,
        alpha=settings.alpha,
        eta=settings.eta,
        seed=seed,
        passes=settings.passes,
        warm_passes=settings.warm_passes,
    )
    document_topics = lda.fit_transform(counts.keep_columns(words))
    lengths = counts.row_sums()
    shares = lengths @ document_topics / lengths.sum()
    model = TopicModel(words, lda.topic_word.T, shares, settings.alpha, settings.inference_steps)
    return model, document_topics


def _topic_words(counts: SparseRows, settings: TopicSettings, n_topics: int) -> Tensor:
    spread = counts.column_sizes()
    usable = spread > 0
    usable[: len(MARKERS)] = False
    telling = usable & (spread >= settings.min_documents)
    telling &= spread <= settings.max_share * len(counts)
    if int(telling.sum()) >= _WORDS_PER_TOPIC * n_topics:
        return where_true(telling)
    return where_true(usable if bool(usable.any()) else spread > 0)
