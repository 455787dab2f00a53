"""Training by minibatch steps. Its vectors [features] are all kept on the device."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import ProcessGroup, Shards
from lmadapt_torch.maxent.expectations import FeatureBatch
from lmadapt_torch.maxent.features import Features
from lmadapt_torch.maxent.objective import Describe, Prior
from lmadapt_torch.maxent.tokens import TopicText, TrainingTokens
from lmadapt_torch.monitor import Metrics, Monitor, TrainLoop
from lmadapt_torch.tensors import batches, segment_sum, take, unique_inverse


def minibatches(
    features: Features, text: Shards[TopicText], size: int, seed: int
) -> Iterator[FeatureBatch]:
    """One pass over this rank's sentences, in a random order within each chunk.

    A batch of each rank makes `size` tokens.
    """
    generator = torch.Generator().manual_seed(seed)
    for chunk in text:
        corpus = chunk.corpus
        offsets = chunk.corpus.sentence_offsets
        order = torch.randperm(len(offsets) - 1, generator=generator).to(corpus.device)
        shuffled = corpus.spans(take(offsets, order), take(offsets, order + 1))
        topics = take(chunk.topics, take(corpus.documents, take(offsets, order)))
        for first, last in batches(shuffled.offsets, math.ceil(size / text.group.size)):
            batch = TopicText(shuffled.between(first, last), topics[first:last])
            yield FeatureBatch.of(features, TrainingTokens.of(features.index, batch))


def adagrad(
    batches_of: Callable[[int], Iterator[FeatureBatch]],
    group: ProcessGroup,
    context_counts: Tensor,
    start: Tensor,
    trainable: Tensor,
    prior: Prior,
    passes: int,
    rate: float,
    describe: Describe,
    monitor: Monitor,
) -> Tensor:
    """Adagrad (Duchi, Hazan and Singer 2011) on minibatches; returns weights [features].

    A step touches only its batch's features. Each feature's penalty is scaled by count(context in
    batch) / count(context in corpus).
    """
    tokens = float(context_counts[0])
    loop = TrainLoop(monitor, "adagrad", passes, tokens)
    weights, squares = loop.resume((start.clone(), torch.ones_like(start)))

    def metrics(loss: Tensor) -> Metrics:
        return {
            "objective": (group.all_reduce(loss) + prior.cost(weights)[0]) / tokens,
            **describe(weights),
        }

    for number in loop:
        loss = start.new_zeros((), dtype=torch.float64)
        for batch in group.in_lockstep(batches_of(number)):
            ids = trainable[
                :0
            ].long()  # a rank that has run out of batches still joins the exchange
            gradient = start[:0]
            if batch is not None:
                ids = batch.ids
                batch_weights = take(weights, batch.ids)
                _, penalty = prior.cost(batch_weights)
                penalty = penalty * batch.context_counts / take(context_counts, ids).clamp(min=1)
                total, expected = batch.expectations(batch_weights)
                gradient = (expected - batch.counts + penalty) * take(trainable, ids)
                loss += total - batch_weights @ batch.counts
            ids, gradient = _summed(group.all_gather((ids, gradient)))
            squares.scatter_add_(0, ids, gradient.square())
            steps = gradient * take(squares, ids).rsqrt_()
            weights.scatter_add_(0, ids, steps.mul_(-rate * (1 - number / passes)))
        loop.log(partial(metrics, loss))
        loop.checkpoint((weights, squares))
    return weights


def _summed(parts: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """An all-reduce of sparse gradients: each rank's (features, gradient) as one such pair."""
    if len(parts) == 1:
        return parts[0]
    ids, ranks = unique_inverse(torch.cat([features for features, _ in parts]))
    return ids, segment_sum(ranks, torch.cat([gradient for _, gradient in parts]), len(ids))
