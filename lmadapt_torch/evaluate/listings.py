"""What a model has learned, in words."""

from typing import NamedTuple

from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel, KnownText, RetrievalAdapter
from lmadapt_torch.errors import LmadaptError, escape_controls, notice
from lmadapt_torch.tensors import sort_keys, take, to_host
from lmadapt_torch.text import END, Source, TextEncoder, Vocabulary
from lmadapt_torch.topics.model import TopicModel


class Topic(NamedTuple):
    topic: int
    share: float  # of the training text
    words: list[str]

    def __str__(self) -> str:
        share = f"{self.share:6.2%}" if self.share < 0.001 else f"{self.share:6.1%}"
        words = " ".join(self.words) or "(empty)"
        return escape_controls(f"{self.topic:4} {share}  {words}")


def list_topics(model: AdaptiveModel, vocabulary: Vocabulary, n_words: int) -> list[Topic]:
    topic_model = _topic_model(model)
    if n_words < 1:
        raise LmadaptError(f"the number of words to list must be at least 1, not {n_words}.")
    words = to_host(topic_model.top_words(n_words)).tolist()
    shares = to_host(topic_model.shares).tolist()

    def spelled(feature: int) -> str:
        if (names := topic_model.names) is None or feature < len(vocabulary):
            return vocabulary[feature]
        number = feature - len(vocabulary)
        return "_".join(vocabulary.spell(names.text.between(number, number + 1).words))

    topics = [
        Topic(number, share, [spelled(word) for word in words[number] if word >= 0])
        for number, share in enumerate(shares)
    ]
    return sorted(topics, key=lambda topic: -topic.share)


def topic_weights(model: AdaptiveModel, encoder: TextEncoder, source: Source) -> Tensor:
    """Each document's weight on each topic, [documents, topics]."""
    topic_model = _topic_model(model)
    text = encoder.checked(encoder.read(source), keep_empty=True)[0]
    return KnownText(text, model.n_words).topic_weights(topic_model).dense


def _topic_model(model: AdaptiveModel) -> TopicModel:
    if model.topics is None:
        raise LmadaptError("this model has no topics. Train one with the default config.")
    return model.topics


class RetrievedDocument(NamedTuple):
    doc: str
    score: float  # on the ranker's own scale
    opening: str

    def __str__(self) -> str:
        return escape_controls(f"{self.score:8.4f}  {self.doc}  {self.opening}")


def list_documents(
    model: AdaptiveModel,
    encoder: TextEncoder,
    query: str,
    count: int,
    threshold: float | None,
) -> list[RetrievedDocument]:
    """The training documents that rank best for a text."""
    if (adapter := model.find_adapter(RetrievalAdapter)) is None:
        raise LmadaptError("this model has no retrieval. Train one with the default config.")
    if count < 1:
        raise LmadaptError(f"the number of documents to list must be at least 1, not {count}.")
    text = encoder.of_strings([query])
    vocabulary = encoder.known
    scores = adapter.rank(KnownText(text, len(vocabulary)))
    if not len(scores.values):
        notice("the query has no word that tells the training documents apart.")
    if threshold is not None:
        scores = scores.keep(scores.values >= threshold)
    documents, order = sort_keys(scores.columns)  # so that ties keep the corpus's order
    values, best = take(scores.values, order).sort(descending=True, stable=True)
    found = []
    for document, score in zip(to_host(documents[best[:count]]), to_host(values), strict=False):
        words = adapter.openings.between(document, document + 1).words
        opening = " ".join(vocabulary.spell(words[words != END]))
        found.append(RetrievedDocument(adapter.names[document], float(score), opening))
    return found
