"""What a model has learned, in words."""

from itertools import pairwise
from typing import Any, NamedTuple

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel, KnownText, RetrievalAdapter
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.errors import LmadaptError, escape_controls, notice
from lmadapt_torch.files.strings import join_rows
from lmadapt_torch.tensors import CSR, batches, rank_within, sort_keys, take, to_host, work_size
from lmadapt_torch.text import END, Corpus, Vocabulary
from lmadapt_torch.topics.model import TopicModel

_LEAST_WEIGHT = 0.01  # in a table, but for a document's best topic
_BATCH_CELLS = 1 << 25
_BYTES_PER_CELL = 32


class Topic(NamedTuple):
    topic: int
    share: float  # of the training text
    words: list[str]

    def __str__(self) -> str:
        share = f"{self.share:6.2%}" if self.share < 0.001 else f"{self.share:6.1%}"
        words = " ".join(self.words) or "(empty)"
        return escape_controls(f"{self.topic:4} {share}  {words}")


class TypicalDocument(NamedTuple):
    doc: str
    opening: str


class TopicDetails(NamedTuple):
    topic: int
    share: float  # of the training text
    words: list[str]
    probabilities: list[float]  # p(word | topic), for each of those
    coherence: float | None
    documents: list[TypicalDocument]

    def brief(self) -> Topic:
        return Topic(self.topic, self.share, self.words)

    def as_dict(self) -> dict[str, Any]:
        return self._asdict() | {"documents": [each._asdict() for each in self.documents]}

    def __str__(self) -> str:
        coherence = "" if self.coherence is None else f", coherence {self.coherence:.2f}"
        pairs = zip(self.words, self.probabilities, strict=True)
        lines = [
            f"topic {self.topic}: {self.share:.2%} of the corpus{coherence}",
            "  " + (", ".join(f"{word} {prob:.2g}" for word, prob in pairs) or "(empty)"),
            *(f"    {doc}: {opening}" for doc, opening in self.documents),
        ]
        return "\n".join(map(escape_controls, lines))


def list_topics(model: AdaptiveModel, vocabulary: Vocabulary, n_words: int) -> list[TopicDetails]:
    """Lists the topics, from the largest to the smallest."""
    topic_model = _topic_model(model)
    if n_words < 1:
        raise LmadaptError(f"the number of words to list must be at least 1, not {n_words}.")
    words, probs = (to_host(each).tolist() for each in topic_model.top_words(n_words))
    shares = to_host(topic_model.shares).tolist()
    coherence: list[float | None] = [None] * len(shares)
    documents: list[list[TypicalDocument]] = [[] for _ in shares]
    if (summary := topic_model.summary) is not None:
        coherence = to_host(summary.coherence).tolist()
        typical = list(map(TypicalDocument, summary.names, _openings(summary.openings, vocabulary)))
        documents = [typical[slice(*span)] for span in pairwise(to_host(summary.offsets))]

    def spelled(feature: int) -> str:
        if (names := topic_model.names) is None or feature < len(vocabulary):
            return vocabulary[feature]
        number = feature - len(vocabulary)
        return "_".join(vocabulary.spell(names.text.between(number, number + 1).words))

    def details(topic: int) -> TopicDetails:
        own = [spelled(word) for word in words[topic] if word >= 0]
        own_probs = probs[topic][: len(own)]
        return TopicDetails(
            topic, shares[topic], own, own_probs, coherence[topic], documents[topic]
        )

    return sorted(map(details, range(len(shares))), key=lambda topic: -topic.share)


def _openings(openings: Corpus, vocabulary: Vocabulary) -> list[str]:
    """Each document's words, without the ends of its sentences."""
    text = openings.filter(openings.words != END)
    lines: list[str] = join_rows(
        vocabulary.array.take(to_host(text.words)), to_host(text.offsets)
    ).to_pylist()
    return lines


def topic_weights(model: AdaptiveModel, encoder: TextEncoder, source: Source) -> Tensor:
    """Each document's weight on each topic, [documents, topics]."""
    return _weighed(model, encoder, source)[1].to_dense()


def topic_table(model: AdaptiveModel, encoder: TextEncoder, source: Source) -> pa.Table:
    """A row for each of a document's main topics, the heaviest first."""
    names, weights = _weighed(model, encoder, source)
    least = take(weights.row_maxima(), weights.rows).clamp_(max=_LEAST_WEIGHT)
    main = weights.keep(weights.values >= least)
    order = rank_within(main.rows, main.values, descending=True)[0]
    rows, topics, values = (
        to_host(take(each, order)) for each in (main.rows, main.columns, main.values)
    )
    return pa.table({"doc": names.take(rows), "topic": topics, "weight": values})


def _weighed(model: AdaptiveModel, encoder: TextEncoder, source: Source) -> tuple[pa.Array, CSR]:
    """The documents' names, and their weights [documents, topics]."""
    topic_model = _topic_model(model)
    documents = encoder.read(source)
    text = encoder.checked(documents, keep_empty=True)[0]
    costs = torch.arange(len(text.offsets), device=text.device).mul_(topic_model.state_size)
    costs.add_(text.offsets, alpha=topic_model.n_candidates)
    spans = batches(costs, work_size(text.device, _BATCH_CELLS, _BYTES_PER_CELL)) or [(0, 0)]
    known = (KnownText(text.between(*span), model.n_words) for span in spans)
    return documents.names(), CSR.stack(
        [each.topic_weights(topic_model).sparse() for each in known]
    )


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
        (opening,) = _openings(adapter.openings.between(document, document + 1), vocabulary)
        found.append(RetrievedDocument(adapter.names[document], float(score), opening))
    return found
