"""LDA with 50 topics on reuters, against tomotopy, scikit-learn and gensim (the `lda-peers` extra).

All get the words that are in at least 5 and at most 10% of the training documents. Only their
topics are kept, and one routine scores each test document's odd tokens given its even ones.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.harness import SPEED, against, arguments, installed, part, table
from lmadapt_torch.corpora.sources import Source, read_documents
from lmadapt_torch.tensors import CSR, where_true
from lmadapt_torch.text import SPECIAL_TOKENS, Corpus, Tokenizer, Vocabulary, encode
from lmadapt_torch.topics import LDA
from lmadapt_torch.topics.quality import coherence, held_out_perplexity

TOPICS = 50
ALPHA = 0.1
ETA = 0.02
FEWEST_WORDS = 200
Fit = Callable[[], Tensor]  # the timed part; it returns [topics, words]


def ours(counts: CSR, device: str, **options: int) -> Fit:
    lda = LDA(TOPICS, alpha=ALPHA, eta=ETA, **options)
    matrix = counts.to(device).to_torch()
    return lambda: lda.fit(matrix).topic_word.cpu()


def rows_of(counts: CSR) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    cuts = counts.offsets[1:-1].numpy()
    columns = counts.columns.numpy()
    values = counts.values.long().numpy()
    return zip(np.split(columns, cuts), np.split(values, cuts), strict=True)


def tomotopy_model(counts: CSR, n_topics: int, alpha: float) -> Any:
    from tomotopy import LDAModel

    model = LDAModel(k=n_topics, alpha=alpha, eta=ETA, seed=0)
    model.optim_interval = 0
    for words, times in rows_of(counts):
        if len(words):
            model.add_doc(words.repeat(times).astype(str).tolist())
    return model


def tomotopy_topics(model: Any) -> Tensor:
    topics = np.stack([model.get_topic_word_dist(topic) for topic in range(model.k)])
    return torch.from_numpy(topics[:, np.argsort(list(map(int, model.used_vocabs)))])


def tomotopy(counts: CSR) -> Fit:
    model = tomotopy_model(counts, TOPICS, ALPHA)

    def fit() -> Tensor:
        model.train(200, workers=torch.get_num_threads())
        return tomotopy_topics(model)

    return fit


def sklearn(counts: CSR) -> Fit:
    from scipy.sparse import csr_matrix
    from sklearn.decomposition import LatentDirichletAllocation

    matrix = csr_matrix((counts.values.numpy(), counts.columns.numpy(), counts.offsets.numpy()))
    priors = {"doc_topic_prior": ALPHA, "topic_word_prior": ETA}
    model = LatentDirichletAllocation(TOPICS, max_iter=20, n_jobs=-1, random_state=0, **priors)
    return lambda: torch.from_numpy(model.fit(matrix).components_)


def gensim(counts: CSR) -> Fit:
    from gensim.models import LdaModel

    corpus = [list(zip(*map(np.ndarray.tolist, row), strict=True)) for row in rows_of(counts)]
    options = {"alpha": ALPHA, "eta": ETA, "passes": 10, "eval_every": None, "random_state": 0}
    return lambda: torch.from_numpy(LdaModel(corpus, TOPICS, **options).get_topics())


def counts_and_halves(
    train_source: Source, test_source: Source, passage_tokens: int | None = None
) -> tuple[CSR, list[CSR]]:
    """Counts [documents, words] to train on, and of the test text's even and odd tokens."""
    tokenizer = Tokenizer("whitespace")
    train, vocabulary = encode(read_documents(train_source), tokenizer, Vocabulary.special_tokens())
    test = encode(read_documents(test_source), tokenizer, vocabulary)[0].oov_to_unk(len(vocabulary))
    if passage_tokens:
        train = train.in_passages(passage_tokens)
        test = test.in_passages(passage_tokens)
    document_frequency = train.word_counts(len(vocabulary)).column_nnz()
    usable = (document_frequency >= 5) & (document_frequency <= train.n_documents / 10)
    if int(usable.sum()) < FEWEST_WORDS:  # a small corpus keeps all its words
        usable = document_frequency > 0
    usable[: len(SPECIAL_TOKENS)] = False

    def counted(text: Corpus) -> CSR:
        return text.word_counts(len(vocabulary)).keep_columns(where_true(usable))

    test = test.filter(usable[test.words.long()])
    return counted(train), [counted(test.filter(test.positions % 2 == parity)) for parity in (0, 1)]


def main() -> None:
    options = arguments(__doc__)
    sources = [part(options.data, "reuters", name) for name in ("train", "test")]
    counts, halves = counts_and_halves(*sources)
    learners = {
        f"lmadapt, seed {seed}": partial(ours, device=options.device, seed=seed)
        for seed in range(3)
    }
    learners["lmadapt, on-line"] = partial(ours, device=options.device, batch_size=1024, passes=5)
    peers = {
        "tomotopy, 200 sweeps": tomotopy,
        "scikit-learn, 20 passes": sklearn,
        "gensim, 10 passes": gensim,
    }
    learners |= {name: peer for name, peer in peers.items() if installed(peer.__name__)}
    times = {}

    def rows() -> Iterator[list[str]]:
        for name, learner in learners.items():
            fit = learner(counts)
            start = time.perf_counter()
            topics = fit().float()
            times[name] = time.perf_counter() - start
            topics /= topics.sum(1, keepdim=True)
            quality = held_out_perplexity(topics, *halves, ALPHA), coherence(topics, counts, 10)
            yield [name, f"{quality[0]:.0f}", f"{quality[1].mean():.3f}"]

    table(["LDA", "perplexity", "coherence"], rows())
    first = times["lmadapt, seed 0"]
    table(
        SPEED,
        (against("LDA: 50 topics", first, name, times.get(name)) for name in peers),
    )


if __name__ == "__main__":
    main()
