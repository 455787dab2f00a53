"""What max-ent training costs: with topics against without, at 10x the text, and in memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import LMADAPT, arguments, part, run, side_by_side, table, texts

DEV_BOOKS = 60  # documents
TRAIN = [*LMADAPT, "train", "--config", "maxent-topics", "--set", "mixer.protocols=[causal]"]


def training_rows(data: Path, device: str) -> Iterator[list[str]]:
    calls = part(data, "switchboard", "train"), "--dev", part(data, "switchboard", "dev")
    with tempfile.TemporaryDirectory() as scratch:
        train, dev, model = (Path(scratch) / name for name in ("train.txt", "dev.txt", "model"))
        books = texts(part(data, "books", "train"))
        train.write_text("\n\n".join(books[:-DEV_BOOKS]))
        dev.write_text("\n\n".join(books[-DEV_BOOKS:]))
        jobs = {
            "books, 50 topics": [train, "--dev", dev],
            "switchboard, no topics": [*calls, "--set", "maxent.topic_words=0"],
            "switchboard, 66 topics": calls,
        }
        for name, options in jobs.items():
            used = run(*TRAIN, *options, "-o", model, "--device", device)
            yield [name, f"{used.seconds:.0f} s", f"{used.peak_bytes / 1e9:.1f} GB"]


def pass_row(documents: list[str], device: str) -> list[str]:
    import torch

    from lmadapt_torch.maxent import Features, Problem, TopicText, choose_topic_words
    from lmadapt_torch.ngram import count_ngrams, estimate
    from lmadapt_torch.text import Tokenizer, Vocabulary, encode, read_documents

    corpus, words = encode(read_documents(documents), Tokenizer("whitespace"), Vocabulary.markers())
    corpus = corpus.to(device)
    index = estimate(count_ngrams(corpus, len(words), 3)).index
    none = choose_topic_words(corpus.as_one_document().word_counts(len(words)), 0, 0)
    problem = Problem.of(
        Features(index, none), TopicText(corpus, torch.zeros_like(corpus.offsets[1:]))
    )
    weights, size = torch.zeros_like(problem.counts), sum(index.sizes)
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
