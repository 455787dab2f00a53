"""Liu and Liu's comparison and LIMSI's, on peoples-daily. `self` is not a true perplexity."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import lmadapt_torch
from benchmarks.harness import PAPER, arguments, beside_paper, change, part, say, table
from lmadapt_torch.tasks.evaluate.perplexity import Evaluation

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
PUBLISHED = {"Liu and Liu": (502.0, 430.6), "LIMSI": (447, 375)}  # perplexity, before and after


class Result(NamedTuple):
    on_dev: float  # the perplexity under `self`
    whole: Evaluation  # on test, under `self`
    causal: Evaluation

    def __str__(self) -> str:
        return f"{change(self.whole)} / {change(self.causal)}"


def measure(data: Path, device: str, config: str, **settings: Any) -> Result:
    train, dev, test = (part(data, "peoples-daily", name) for name in ("train", "dev", "test"))
    protocols = ["self", "causal"]
    settings["mixer.protocols"] = protocols
    model = lmadapt_torch.train(train, dev=dev, config=config, set=settings, device=device)
    on_test = (model.eval(test, protocol=protocol) for protocol in protocols)
    return Result(model.eval(dev, protocol="self").perplexity, *on_test)


def main() -> None:
    options = arguments(__doc__)
    measured = partial(measure, options.data, options.device)
    results: dict[tuple[str, str, int], Result] = {}

    def row(system: str, features: str) -> list[object]:
        for size in SIZES:
            topics = SYSTEMS[system] | {"features": features, "n_topics": size}
            results[system, features, size] = measured("ne-topics", topics=topics)
        return [system, features, *(results[system, features, size] for size in SIZES)]

    table(
        ["`self` / `causal`", "features", *(f"{size} topics" for size in SIZES)],
        (row(system, kind) for system in SYSTEMS for kind in ("words", "entities", "content")),
    )
    best = min(results, key=lambda key: results[key].on_dev)
    say("The best on dev is {}, on {}, with {} topics.".format(*best))
    limsi = {name: measured("keyword-map", adapters=parts) for name, parts in LIMSI.items()}
    table(["`keyword-map`", "`self` / `causal`"], limsi.items())
    beside = [
        ("Liu and Liu", "Liu and Liu: `ne-topics`", measured("ne-topics").whole),
        ("LIMSI", "LIMSI: `keyword-map`", limsi["both"].whole),
    ]
    table(
        PAPER,
        (
            beside_paper(
                name,
                "perplexity, not a true one",
                PUBLISHED[paper],
                (evaluation.static_perplexity, evaluation.perplexity),
            )
            for paper, name, evaluation in beside
        ),
    )


if __name__ == "__main__":
    main()
