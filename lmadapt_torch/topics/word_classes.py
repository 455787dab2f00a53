"""Classes of words that follow the same words."""

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, sparse_run, sparse_sum
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.tensors import CSR
from lmadapt_torch.text import SPECIAL_TOKENS, Corpus, previous_words
from lmadapt_torch.topics.lda_training import LdaTrainer
from lmadapt_torch.topics.variational import mean


def word_classes(
    corpus: Shards[Corpus],
    n_words: int,
    n_classes: int,
    passes: int,
    seed: int,
    monitor: Monitor = NO_MONITOR,
) -> Tensor:
    """The class of each word, [words]. Each special token has a class to itself.

    This is the aggregate Markov model (Saul and Pereira 1997), fitted as a topic model in which all
    the successors of one word are a document. A word joins its most probable class.
    """
    shape = (n_words, n_words)
    runs = corpus.map(
        lambda text: sparse_run(CSR.from_coo(previous_words(text.words), text.words, shape))
    )
    pairs = sparse_sum(runs, shape)
    pairs = pairs.with_values((pairs.values + 1).log2())  # so that common pairs do not rule
    lda = LdaTrainer(n_classes, 0.1, 0.01, seed, passes=0, warm_passes=passes, monitor=monitor)
    posterior, topics = lda.fit(Shards.of_matrix(pairs))
    sizes = pairs.row_sums() @ topics.all_rows()
    classes = (mean(posterior.word_topic, 0) * sizes).argmax(1) + len(SPECIAL_TOKENS)
    classes[: len(SPECIAL_TOKENS)] = torch.arange(len(SPECIAL_TOKENS), device=classes.device)
    return corpus.group.broadcast(classes.int())
