"""Liu and Liu's comparison and LIMSI's, on peoples-daily. `self` is not a true perplexity."""

from pathlib import Path
from typing import Any

import lmadapt_torch
from benchmarks.harness import arguments, change, part, table

SIZES = (25, 50, 100)
SYSTEMS: dict[str, dict[str, Any]] = {
    "k-means, best topic by cross entropy": {
        "method": "kmeans",
        "weights": "cross-entropy",
        "keep": 1,
    },
    "LDA, Liu and Liu's weights": {},
    "LDA, soft, posterior weights": {
        "assignment": "soft",
        "weights": "posterior",
        "keep": None,
        "power": 2,
    },
}
LIMSI = {"mixture": ["mixture"], "MAP": ["retrieval"], "both": ["mixture", "retrieval"]}


def measure(data: Path, device: str, config: str, **settings: Any) -> tuple[float, str]:
    """The dev perplexity under `self`, and the change on test under `self` and under `causal`."""
    train, dev, test = (part(data, "peoples-daily", name) for name in ("train", "dev", "test"))
    protocols = ["self", "causal"]
    settings["mixer.protocols"] = protocols
    model = lmadapt_torch.train(train, dev=dev, config=config, set=settings, device=device)
    changes = (change(model.eval(test, protocol=protocol)) for protocol in protocols)
    return model.eval(dev, protocol="self").perplexity, " / ".join(changes)


def main() -> None:
    options = arguments(__doc__)
    results: dict[tuple[str, str, int], tuple[float, str]] = {}

    def row(system: str, features: str) -> list[str]:
        for size in SIZES:
            topics = SYSTEMS[system] | {"features": features, "n_topics": size}
            results[system, features, size] = measure(
                options.data, options.device, "ne-topics", topics=topics
            )
        return [system, features, *(results[system, features, size][1] for size in SIZES)]

    table(
        ["`self` / `causal`", "features", *(f"{size} topics" for size in SIZES)],
        (row(system, kind) for system in SYSTEMS for kind in ("words", "entities", "content")),
    )
    print("\nBest on dev:", min(results, key=results.__getitem__))
    table(
        ["`keyword-map`", "`self` / `causal`"],
        (
            [name, measure(options.data, options.device, "keyword-map", adapters=adapters)[1]]
            for name, adapters in LIMSI.items()
        ),
    )


if __name__ == "__main__":
    main()
