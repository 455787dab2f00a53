"""Classes of words that follow the same words."""

from dataclasses import replace

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, sparse_sum
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.text import SPECIAL_TOKENS, Corpus, previous_words
from lmadapt_torch.topics.lda_training import LdaTrainer
from lmadapt_torch.topics.variational import mean

_BYTES_PER_PAIR = 100


def word_classes(
    corpus: Shards[Corpus],
    n_words: int,
    n_classes: int,
    passes: int,
    seed: int,
    monitor: Monitor = NO_MONITOR,
    start: Tensor | None = None,
) -> Tensor:
    """The class of each word, [words]. Each special token has a class to itself.

    This is the aggregate Markov model (Saul and Pereira 1997), fitted as a topic model in which all
    the successors of one word are a document. A word joins its most probable class.
    `start` [words] has the classes of an earlier fit, and 0 for a word that was not in it.
    """
    workspace = corpus.workspace

    def bigram_counts(text: Corpus) -> SortedRun:
        return SortedRun.of(previous_words(text.words).long().mul_(n_words).add_(text.words))

    runs = corpus.map(bigram_counts)
    table = sparse_sum(runs.chunks(), (n_words, n_words), workspace)
    # The log keeps common pairs from ruling.
    table = replace(table, values=workspace.map(lambda counts: (counts + 1).log2(), table.values))
    pairs = Shards.of_table(table, _BYTES_PER_PAIR, workspace)
    del runs, table
    lda = LdaTrainer(
        n_classes,
        alpha=0.1,
        eta=0.01,
        seed=seed,
        passes=0,
        warm_passes=passes,
        monitor=monitor,
        logs_coherence=False,
    )
    if start is None:
        posterior, topics = lda.fit(pairs)
    else:
        ordinary = torch.arange(n_classes, device=start.device) + len(SPECIAL_TOKENS)
        posterior, topics = lda.refit(pairs, (start[:, None] == ordinary).float())
    sizes = pairs.sum(lambda chunk, shares: chunk.row_sums() @ shares, topics)
    classes = (mean(posterior.word_topic, 0) * sizes).argmax(1) + len(SPECIAL_TOKENS)
    classes[: len(SPECIAL_TOKENS)] = torch.arange(len(SPECIAL_TOKENS), device=classes.device)
    return corpus.group.broadcast(classes.int())
