"""LDA's sparse step with up to 10,000 topics, against the dense step and tomotopy.

The corpus is a quarter of the books, in passages. All learners get the same priors, and one routine
scores their topics, as in `lda`.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from benchmarks.harness import SPEED, against, arguments, installed, part, say, table, texts
from benchmarks.topics.lda import ETA, counts_and_halves, tomotopy_model, tomotopy_topics
from lmadapt_torch.tensors import CSR
from lmadapt_torch.topics import LDA
from lmadapt_torch.topics.quality import held_out_perplexity
from lmadapt_torch.topics.steps import default_alpha

TOPIC_COUNTS = (200, 2000, 10_000)
MOST_FOR_DENSE_STEP = 2000
PASSAGE_TOKENS = 200
SWEEPS = 200
SWEEPS_AT_ONCE = 5
PEER_SECONDS = 120


class Fitted(NamedTuple):
    name: str
    seconds: float
    topic_word: Tensor  # [topics, words]


def ours(counts: CSR, n_topics: int, step: str, device: str) -> Fitted:
    matrix = counts.to(device).to_torch()
    start = time.perf_counter()
    lda = LDA(n_topics, eta=ETA, step=step).fit(matrix)
    lda.topic_prior.cpu()  # waits for the device
    return Fitted(f"lmadapt, {step}", time.perf_counter() - start, lda.topic_word.cpu())


def tomotopy(counts: CSR, n_topics: int) -> Fitted:
    model = tomotopy_model(counts, n_topics, default_alpha(n_topics))
    start = time.perf_counter()
    while model.global_step < SWEEPS and time.perf_counter() - start < PEER_SECONDS:
        model.train(SWEEPS_AT_ONCE, workers=torch.get_num_threads())
    seconds = time.perf_counter() - start
    return Fitted(f"tomotopy, {model.global_step} sweeps", seconds, tomotopy_topics(model))


def learners(counts: CSR, n_topics: int, device: str, with_peer: bool) -> Iterator[Fitted]:
    yield ours(counts, n_topics, "sparse", device)
    if n_topics <= MOST_FOR_DENSE_STEP:
        yield ours(counts, n_topics, "dense", device)
    if with_peer:
        yield tomotopy(counts, n_topics)


def main() -> None:
    options = arguments(__doc__)
    books = texts(part(options.data, "books", "train"))[::4]
    train = [text for number, text in enumerate(books) if number % 20]
    counts, halves = counts_and_halves(train, books[::20], PASSAGE_TOKENS)
    with_peer = installed("tomotopy")
    rows = []
    speeds = []
    for n_topics in TOPIC_COUNTS:
        seconds = {}
        for fitted in learners(counts, n_topics, options.device, with_peer):
            perplexity = held_out_perplexity(fitted.topic_word, *halves, default_alpha(n_topics))
            seconds[fitted.name] = fitted.seconds
            rows.append(
                [f"{n_topics:,}", fitted.name, f"{fitted.seconds:.1f} s", f"{perplexity:.0f}"]
            )
        if with_peer and n_topics == MOST_FOR_DENSE_STEP:
            job = f"LDA: {n_topics:,} topics"
            speeds.append(against(job, seconds["lmadapt, sparse"], fitted.name, fitted.seconds))
    size = f"{len(counts):,} passages, {counts.width:,} words and {len(counts.values):,} non-zeros"
    say(f"There are {size}.")
    table(["topics", "LDA", "time", "perplexity"], rows)
    table(SPEED, speeds)


if __name__ == "__main__":
    main()
