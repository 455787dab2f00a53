"""A check against a published table: Mikolov's 5-grams of the Penn Treebank."""

import lmadapt_torch
from benchmarks.harness import arguments, table
from lmadapt_torch.errors import suppress_notices

SYSTEMS = {
    "Kneser-Ney 5-gram": ({"adapters": []}, 141.2),
    "with a unigram cache, at fixed weights": (
        {"adapters": ["cache"], "cache.order": 1, "mixer.kind": "em"},
        125.7,
    ),
    "with the n-gram caches of `default`, at fixed weights": (
        {"adapters": ["cache"], "mixer.kind": "em"},
        125.7,
    ),
    "`default`": ({}, "none"),
}


def main() -> None:
    options = arguments(__doc__)
    rows = []
    train, dev, test = (
        options.data / "ptb" / f"{name}.txt.xz" for name in ("train", "dev", "test")
    )
    for name, (settings, published) in SYSTEMS.items():
        with suppress_notices():
            model = lmadapt_torch.train(
                train, dev=dev, order=5, set=settings, device=options.device
            )
        result = model.eval(test)
        assert not result.oov, "the published figures count every token"
        rows.append([name, f"{result.perplexity:.1f}", published])
    table(["Penn Treebank", "lmadapt", "Mikolov"], rows)


if __name__ == "__main__":
    main()
