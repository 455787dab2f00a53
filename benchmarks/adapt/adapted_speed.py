"""What adaptation costs on reuters, each job beside a plainer one of the same model."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import lmadapt_torch
from benchmarks.harness import (
    LMADAPT,
    arguments,
    corpora,
    in_turns,
    part,
    run,
    side_by_side,
    table,
    texts,
)
from lmadapt_torch import Model

N_CONTEXTS = 32
CONTEXT_WORDS = 4
MOST_SENTENCES = 500


def row(job: str, seconds: float, other: str, others: float) -> list[str]:
    def time(value: float) -> str:
        return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"

    return [job, time(seconds), f"{other}: {time(others)}", f"{seconds / others:.3g}x"]


def first_tenth(documents: list[str]) -> str:
    if len(documents) >= 10:
        return "\n".join(documents[: len(documents) // 10])
    lines = "\n".join(documents).splitlines()
    return "\n".join(lines[: len(lines) // 10 + 1])


def scoring(model: Model, documents: list[str]) -> Iterator[list[str]]:
    def score(texts: list[str], protocol: str = "causal") -> None:
        model.score(texts, protocol=protocol).cpu()

    causal, static = side_by_side(
        partial(score, documents), partial(score, documents, "static"), rounds=15
    )
    yield row("score the test text, `causal`", causal, "static", static)
    short = first_tenth(documents)
    long = "\n".join(documents)[: 10 * len(short)]
    tenfold, once = side_by_side(partial(score, [long]), partial(score, [short]), rounds=3)
    yield row(f"score one document of {len(long.split()):,} words", tenfold, "a tenth of it", once)


def without_retrieval(model: Model, train: Path, dev: Path, documents: list[str]) -> list[str]:
    """Retrieval is the dearest adapter. The row says what leaving it out costs in perplexity."""
    adapters = [name for name in model.core.adapters if name != "retrieval"]
    lighter = lmadapt_torch.train(
        train, dev=dev, set={"adapters": adapters}, device=model.core.device
    )
    causal, static = side_by_side(
        lambda: lighter.score(documents, protocol="causal").cpu(),
        lambda: lighter.score(documents, protocol="static").cpu(),
        rounds=15,
    )
    loss = lighter.eval(documents).perplexity / model.eval(documents).perplexity - 1
    return row(f"score it without `retrieval`: perplexity {loss:+.1%}", causal, "static", static)


def typing(model: Model, documents: list[str]) -> Iterator[list[str]]:
    """A stream has read a tenth of the documents, and goes on with later ones."""
    streams = model.stream([first_tenth(documents)]), model.stream(protocol="static")
    later = documents[len(documents) // 8 :]
    sentences = "\n".join(later[:20]).splitlines()[:MOST_SENTENCES]

    def feed(which: int) -> None:
        stream = streams[which].copy()
        for sentence in sentences:
            stream.feed(sentence).cpu()

    adapted, static = (t / len(sentences) for t in side_by_side(partial(feed, 0), partial(feed, 1)))
    yield row("`feed` a sentence", adapted, "static", static)
    lines = (text.splitlines()[-1] for text in later[:N_CONTEXTS])
    contexts = [" ".join(line.split()[:CONTEXT_WORDS]) for line in lines]
    works = [
        lambda source=source: source.next_log_probs(contexts).cpu() for source in (*streams, model)
    ]
    adapted, static, apart = side_by_side(*works, rounds=15)
    yield row(
        f"`next_log_probs` of {len(contexts)} contexts, in a stream", adapted, "static", static
    )
    yield row("the same, each as a document of its own", apart, "static", static)


def main() -> None:
    options = arguments(__doc__)
    train, dev, test = (part(options.data, "reuters", name) for name in ("train", "dev", "test"))
    with tempfile.TemporaryDirectory() as folder:
        command = partial(run, *LMADAPT, "train", train, "-o", folder, "--device", options.device)
        alone, with_dev = in_turns(lambda: command().seconds, lambda: command("--dev", dev).seconds)
        model = lmadapt_torch.load(folder, device=options.device)
        documents = texts(test)
        rows = [row("train `default` without `--dev`", alone, "with it", with_dev)]
        rows += scoring(model, documents)
        rows.insert(2, without_retrieval(model, train, dev, documents))
        rows += typing(model, documents)
    (name,) = corpora(options.data, "reuters")
    table([f"on {name}", "time", "beside", "times as long"], rows)


if __name__ == "__main__":
    main()
