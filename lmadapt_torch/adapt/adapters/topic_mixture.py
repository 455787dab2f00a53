"""A linear mixture of smoothed topic models (Liu and Liu, section 3.3; LIMSI, section 2)."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import torch
from pydantic import Field
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.adapters.retrieval import RetrievalAdapter
from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.ngram import BackoffModel, GroupModels
from lmadapt_torch.ngram.index import contexts_of
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import (
    CSR,
    ColumnWeights,
    TensorTree,
    slices,
    take,
    take_or_zero,
    unique_inverse,
    work_size,
)
from lmadapt_torch.text import Corpus
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.variational import fit_weights

_BATCH_CELLS = 1 << 21
_BYTES_PER_CELL = 48


class TopicMixtureSettings(Settings):
    weights: Literal["topics", "retrieved"] = "topics"  # by topics.weights, or by EM on articles
    articles: int = Field(default=30, ge=1)  # retrieved
    sample: int = Field(default=32, ge=1)  # retrieved; the tokens of each article that EM sees
    general: bool = False  # retrieved; whether EM also weighs the background, as one more model


class MixtureWeights(NamedTuple):
    topics: ColumnWeights  # which topics each state mixes
    weights: Tensor  # [states, models] theirs, and last the background's if it is in the mixture


@dataclass(frozen=True)
class ArticleSamples(TensorTree):
    """Tokens spread evenly through each training document, on which to fit mixture weights."""

    retrieval: RetrievalAdapter
    contexts: Tensor  # [order, documents, sample]
    ngrams: Tensor  # [order, documents, sample]

    @staticmethod
    def of(data: TrainingData, settings: TopicMixtureSettings) -> "ArticleSamples":
        index = data.background.index
        steps = torch.arange(settings.sample, device=data.corpus.device)

        def sampled(text: Corpus, ngrams: Tensor) -> Tensor:
            """[documents, sample, order]"""
            places = text.offsets.diff()[:, None] * steps // settings.sample
            return ngrams.T[text.offsets[:-1, None] + places]

        ngrams = data.corpus.gather(sampled, data.ngrams).flatten(0, 1).T.contiguous()
        contexts = torch.zeros_like(ngrams)
        for row in range(1, index.order):
            keys = take_or_zero(index.keys(row + 1), ngrams[row])
            contexts[row] = contexts_of(keys).masked_fill_(ngrams[row] < 0, -1)
        ranking = data.retrieval_settings.model_copy(update={"count": settings.articles})
        shape = (index.order, data.corpus.n_rows, settings.sample)
        return ArticleSamples(
            RetrievalAdapter.fit(data, ranking), contexts.view(shape), ngrams.view(shape)
        )

    def fit_weights(self, known: KnownText, mixture: "TopicMixtureAdapter") -> MixtureWeights:
        """The weights that make each state's retrieved articles likeliest."""
        topics = mixture.topics
        found = self.retrieval.infer(known)[0].sparse()
        candidates = topics.candidates(known.feature_counts(topics))
        priors = candidates.at(topics.alpha) * (candidates.weights > 0)
        n_topics = priors.shape[1]
        if mixture.general is not None:
            priors = torch.cat([priors, topics.alpha.mean().expand(len(priors), 1)], 1)
        tokens, probs = self._tokens(found, candidates, mixture)
        weights = fit_weights(tokens, probs, priors, topics.settings.inference_steps)
        chosen = topics.chosen(replace(candidates, weights=weights[:, :n_topics]))
        general = weights[:, n_topics:]
        of_topics = chosen.weights * (1 - general.sum(1, keepdim=True))
        return MixtureWeights(chosen, torch.cat([of_topics, general], 1))

    def _tokens(
        self, found: CSR, candidates: ColumnWeights, mixture: "TopicMixtureAdapter"
    ) -> tuple[CSR, Tensor]:
        """The samples of the articles found: weights [states, tokens], and probs [tokens, models].

        States that weigh every topic share an article's tokens.
        """
        size = self.ngrams.shape[2]
        articles = found.columns
        among = None
        if candidates.columns is None:
            articles, ranks = unique_inverse(articles)
        else:
            ranks = torch.arange(len(articles), device=articles.device)
            among = (found.rows.repeat_interleave(size), candidates)
        contexts = self.contexts.index_select(1, articles).flatten(1)
        probs = mixture.model_probs(
            contexts, self.ngrams.index_select(1, articles).flatten(1), among
        )
        columns = (ranks[:, None] * size + torch.arange(size, device=ranks.device)).view(-1)
        weights = found.values.repeat_interleave(size)
        return CSR(found.offsets * size, columns.int(), weights, len(probs)), probs


@dataclass(frozen=True)
class TopicMixtureAdapter(Adapter):
    """p(w | h) = sum_k t_k p_k(w | h), for topic weights t and Kneser-Ney models p_k."""

    topics: TopicModel
    models: GroupModels
    samples: ArticleSamples | None
    general: BackoffModel | None = None  # if it is in the mixture, as the last model

    settings_class = TopicMixtureSettings

    @classmethod
    def fit(cls, data: TrainingData, settings: TopicMixtureSettings) -> Self:
        models = GroupModels.estimate(data.topic_counts, data.background.index, data.workspace)
        samples = ArticleSamples.of(data, settings) if settings.weights == "retrieved" else None
        general = data.background if settings.general and samples is not None else None
        return cls(data.topics[0], models, samples, general)

    def model_probs(
        self, contexts: Tensor, ngrams: Tensor, among: tuple[Tensor, ColumnWeights] | None
    ) -> Tensor:
        """The probabilities [queries, models] of `GroupModels.probs`, and then the background's."""
        probs = self.models.probs(contexts, ngrams, among)
        if self.general is None:
            return probs
        general = self.general.probs_by_order(self.general.backoffs_at(contexts), ngrams)[-1]
        return torch.cat([probs, general[:, None]], 1)

    @property
    def topic_model(self) -> TopicModel | None:
        return self.topics

    @property
    def state_size(self) -> int:
        if self.samples is None:
            return self.topics.state_size
        retrieval = self.samples.retrieval
        size = self.samples.ngrams.shape[2]
        n_probs = self.topics.n_candidates * size * (retrieval.settings.count or 1)
        return max(retrieval.state_size, self.topics.state_size, n_probs)

    def infer(self, known: KnownText) -> MixtureWeights:
        if self.samples is not None:
            return self.samples.fit_weights(known, self)
        topics = known.topic_weights(self.topics)
        return MixtureWeights(topics, topics.weights)

    def propose(self, evidence: Evidence, queries: Queries) -> Proposal:
        topics, weights = evidence.inferred
        contexts = queries.broadcast(queries.contexts)
        states = queries.broadcast(evidence.states)
        probs = weights.new_empty(len(states))
        size = max(1, work_size(weights.device, _BATCH_CELLS, _BYTES_PER_CELL) // weights.shape[1])
        for part in slices(len(states), size):
            each = self.model_probs(
                contexts[:, part], queries.ngrams[:, part], (states[part], topics)
            )
            probs[part] = each.mul_(weights.index_select(0, states[part])).sum(1)
        features = take(
            torch.stack([weights.amax(1), evidence.known.sizes.log1p()]), evidence.states
        )
        return Proposal(probs[None], torch.ones_like(features[:1]), features)
