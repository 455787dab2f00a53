"""LDA as it is by default, with 50 to 10,000 topics, against 200 sweeps of tomotopy.

The corpora are reuters, and a quarter of the books in passages. Both learners get the same priors,
and one routine scores their topics, as in `lda`.
"""

import time
from pathlib import Path

import torch
from torch import Tensor

from benchmarks.harness import (
    SPEED,
    against,
    arguments,
    corpora,
    installed,
    is_own_corpus,
    part,
    table,
    texts,
)
from benchmarks.topics.lda import ETA, counts_and_halves, tomotopy_model, tomotopy_topics
from lmadapt_torch.tensors import CSR
from lmadapt_torch.topics import LDA
from lmadapt_torch.topics.quality import held_out_perplexity
from lmadapt_torch.topics.steps import default_alpha

TOPIC_COUNTS = (50, 200, 1000, 10_000)
MOST_FOR_PEER = 1000  # its time grows with the topics
PASSAGE_TOKENS = 200
SWEEPS = 200
HEADER = ["corpus", "topics", "perplexity", "tomotopy's", "change", "time", "tomotopy's"]


def ours(counts: CSR, n_topics: int, device: str) -> tuple[float, Tensor]:
    """The seconds, and the topics [topics, words]."""
    matrix = counts.to(device).to_torch()
    start = time.perf_counter()
    lda = LDA(n_topics, eta=ETA).fit(matrix)
    lda.topic_prior.cpu()  # waits for the device
    return time.perf_counter() - start, lda.topic_word.cpu()


def tomotopy(counts: CSR, n_topics: int) -> tuple[float, Tensor]:
    model = tomotopy_model(counts, n_topics, default_alpha(n_topics))
    start = time.perf_counter()
    model.train(SWEEPS, workers=torch.get_num_threads())
    return time.perf_counter() - start, tomotopy_topics(model)


def counted(data: Path, corpus: str) -> tuple[CSR, list[CSR]]:
    if corpus != "books" or is_own_corpus(data):
        return counts_and_halves(part(data, corpus, "train"), part(data, corpus, "test"))
    books = texts(part(data, "books", "train"))[::4]
    train = [text for number, text in enumerate(books) if number % 20]
    return counts_and_halves(train, books[::20], PASSAGE_TOKENS)


def main() -> None:
    options = arguments(__doc__)
    rows = []
    speeds = []
    for corpus in corpora(options.data, "books", "reuters"):
        counts, halves = counted(options.data, corpus)
        for n_topics in TOPIC_COUNTS:
            alpha = default_alpha(n_topics)
            seconds, topics = ours(counts, n_topics, options.device)
            own = held_out_perplexity(topics, *halves, alpha)
            row = [corpus, f"{n_topics:,}", f"{own:.0f}", "", "", f"{seconds:.1f} s", ""]
            if n_topics <= MOST_FOR_PEER and installed("tomotopy"):
                peer_seconds, topics = tomotopy(counts, n_topics)
                theirs = held_out_perplexity(topics, *halves, alpha)
                row[3:5] = f"{theirs:.0f}", f"{own / theirs - 1:+.1%}"
                row[6] = f"{peer_seconds:.1f} s"
                job = f"LDA: {n_topics:,} topics of {corpus}"
                if corpus == "books" or is_own_corpus(options.data):
                    speeds.append(against(job, seconds, "tomotopy, 200 sweeps", peer_seconds))
            rows.append(row)
    table(HEADER, rows)
    table(SPEED, speeds)


if __name__ == "__main__":
    main()
