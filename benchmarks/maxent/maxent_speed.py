"""What max-ent training costs: with topics against without, at 10x the text, and in memory."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import (
    LMADAPT,
    arguments,
    books_and_dev,
    part,
    run,
    side_by_side,
    table,
    texts,
)

TRAIN = [*LMADAPT, "train", "--config", "maxent-topics", "--set", "mixer.protocols=[causal]"]


def training_rows(data: Path, device: str) -> Iterator[list[str]]:
    calls = part(data, "switchboard", "train"), "--dev", part(data, "switchboard", "dev")
    with tempfile.TemporaryDirectory() as scratch:
        train = partial(run, *TRAIN, "-o", Path(scratch) / "model", "--device", device)
        books = train(*books_and_dev(data, Path(scratch)))
        plain = train(*calls, "--set", "maxent.topic_words=0")
        topical = train(*calls)
    peak = f"{books.peak_bytes / 1e9:.1f} GB"
    ratio = topical.seconds / plain.seconds
    yield ["books, 50 topics", f"{books.seconds:.0f} s", peak]
    yield ["switchboard, no topics", f"{plain.seconds:.0f} s", f"{plain.peak_bytes / 1e9:.1f} GB"]
    time = f"{topical.seconds:.0f} s, {ratio:.1f}x"
    yield ["switchboard, 66 topics", time, f"{topical.peak_bytes / 1e9:.1f} GB"]


def pass_row(documents: list[str], device: str) -> list[str]:
    import torch

    from lmadapt_torch.corpora.sources import read_documents
    from lmadapt_torch.distributed import Workspace
    from lmadapt_torch.maxent import (
        FeatureBatch,
        Features,
        TopicText,
        TrainingTokens,
        choose_topic_words,
    )
    from lmadapt_torch.ngram import count_ngrams, estimate_model
    from lmadapt_torch.text import Tokenizer, Vocabulary, encode

    corpus, words = encode(
        read_documents(documents), Tokenizer("whitespace"), Vocabulary.special_tokens()
    )
    corpus = corpus.to(device)
    index = estimate_model(count_ngrams(corpus, len(words), 3)).index
    none = choose_topic_words(corpus.as_one_document().word_counts(len(words)), 0, 0)
    tokens = TrainingTokens.of(index, TopicText(corpus, torch.zeros_like(corpus.offsets[1:])))
    problem = FeatureBatch.of(Features(index, none, Workspace(corpus.device)), tokens)
    weights = torch.zeros_like(problem.counts)
    size = sum(index.sizes)
    seconds = side_by_side(lambda: float(problem.expectations(weights)[0]), rounds=3)[0]
    return [f"{len(corpus):,}", f"{size:,}", f"{seconds:.2f} s", f"{seconds / size * 1e9:.0f} ns"]


def main() -> None:
    options = arguments(__doc__)
    table(
        ["training and tuning", "time", "peak memory"], training_rows(options.data, options.device)
    )
    books = texts(part(options.data, "books", "train"))
    table(
        ["tokens", "n-grams", "a pass", "for each n-gram"],
        (pass_row(books[::step], options.device) for step in (10, 1)),
    )


if __name__ == "__main__":
    main()
