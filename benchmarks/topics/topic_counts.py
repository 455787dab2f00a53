"""What `large-mixture` gains and costs with 50 to 10,000 topics, on the books and on reuters."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import lmadapt_torch
from benchmarks.harness import (
    DEV_BOOKS,
    LMADAPT,
    arguments,
    change,
    corpora,
    gigabytes,
    is_own_corpus,
    part,
    run,
    side_by_side,
    stored_bytes,
    table,
    texts,
)

# The first is the default's topics, without its other adapters.
SYSTEMS = [
    ("hard", ["--config", "static", "--set", "adapters=topics", "--set", "mixer.kind=gate"]),
    *(
        ("soft", ["--config", "large-mixture", "--set", f"topics.n_topics={n_topics}"])
        for n_topics in (50, 200, 1000, 3000, 10_000)
    ),
    ("as chosen", ["--config", "large-mixture"]),
]
HEADER = [
    "corpus, system",
    "topics",
    "perplexity",
    "change",
    "training",
    "peak",
    "stored",
    "scoring time",
]


def splits(data: Path, corpus: str) -> list[list[str]]:
    """The documents of train, dev and test."""
    if corpus != "books" or is_own_corpus(data):
        return [texts(part(data, corpus, name)) for name in ("train", "dev", "test")]
    books = texts(part(data, "books", "train"))
    return [books[: -2 * DEV_BOOKS], books[-2 * DEV_BOOKS : -DEV_BOOKS], books[-DEV_BOOKS:]]


def rows(data: Path, corpus: str, device: str, folder: Path) -> Iterator[list[str]]:
    train, dev, test = splits(data, corpus)
    (folder / "train.txt").write_text("\n\n".join(train))
    (folder / "dev.txt").write_text("\n\n".join(dev))
    command = [*LMADAPT, "train", folder / "train.txt", "--dev", folder / "dev.txt"]
    command += ["--memory", "2G", "--device", device]
    paths = []
    usages = []
    for place, (_, settings) in enumerate(SYSTEMS):
        paths.append(folder / str(place))
        usages.append(run(*command, *settings, "-o", paths[-1]))
    models = [lmadapt_torch.load(path, device=device) for path in paths]
    times = side_by_side(*(partial(model.eval, test) for model in models))
    for place, (name, _) in enumerate(SYSTEMS):
        result = models[place].eval(test)
        yield [
            f"{corpus}, {name}",
            f"{len(models[place].topics(1)):,}",
            f"{result.perplexity:.1f}",
            change(result),
            f"{usages[place].seconds:.0f} s",
            gigabytes(usages[place].peak_bytes),
            gigabytes(stored_bytes(paths[place])),
            f"{times[place] / times[0]:.1f}x",
        ]


def main() -> None:
    options = arguments(__doc__)
    found = []
    for corpus in corpora(options.data, "books", "reuters"):
        with tempfile.TemporaryDirectory() as folder:
            found += rows(options.data, corpus, options.device, Path(folder))
    table(HEADER, found)


if __name__ == "__main__":
    main()
