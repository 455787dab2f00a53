"""Causal test perplexity: the default config, and what each adapter, ranker and mixer is worth."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import lmadapt_torch
from benchmarks.harness import arguments, change, corpora, part, side_by_side, table, texts
from lmadapt_torch import Model
from lmadapt_torch.adapt import tune
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.tasks.config import load_config
from lmadapt_torch.text import encode

CORPORA = ["reuters", "peoples-daily", "wikitext2", "korean-news", "switchboard"]
TAKEN_APART = ["reuters", "switchboard"]
RETRIEVAL: dict[str, dict[str, Any]] = {
    "BM25": {"ranker": "bm25"},
    "mutual information": {"ranker": "mutual-information"},
    "tf-idf, merged by MAP": {"merge": "map"},
}


def trained(data: Path, corpus: str, device: str, **settings: Any) -> Model:
    source = part(data, corpus, "train")
    dev = part(data, corpus, "dev")
    settings["mixer.protocols"] = ["causal"]
    return lmadapt_torch.train(source, dev=dev, set=settings, device=device)


def headline(data: Path, corpus: str, device: str) -> list[str]:
    row = [corpus]
    for order in (3, 5):
        result = trained(data, corpus, device, order=order).eval(part(data, corpus, "test"))
        row += [f"{result.static_perplexity:.1f}", f"{result.perplexity:.1f} ({change(result)})"]
    return row


def variants(data: Path, corpus: str, device: str) -> Iterator[tuple[str, Model]]:
    """Each with its mixer tuned afresh. The adapters are trained once."""
    default = list(load_config("default", {}).adapters)
    full = trained(data, corpus, device, adapters=[*default, "marginals"], **{"mixer.kind": "em"})
    dev = encode(read_documents(part(data, corpus, "dev")), full.tokenizer, full.vocabulary)[0]

    def only(names: list[str], kind: str = "gate") -> Model:
        core = replace(full.core, adapters={name: full.core.adapters[name] for name in names})
        mixer = full.config.mixer.model_copy(update={"kind": kind})
        return replace(full, core=tune(core, dev.to(device), mixer, full.config.seed))

    yield "`default`", only(default)
    yield "with marginals", only([*default, "marginals"])
    for name in default:
        yield f"without {name}", only([other for other in default if other != name])
    for kind in ("em", "buckets", "online"):
        yield f"mixer: {kind}", only(default, kind)
    for name in full.core.adapters:
        yield f"{name} alone", only([name])
    for name, settings in RETRIEVAL.items():
        yield (
            f"retrieval alone: {name}",
            trained(data, corpus, device, adapters=["retrieval"], retrieval=settings),
        )


def score(model: Model, documents: list[str]) -> None:
    model.score(documents).cpu()


def main() -> None:
    options = arguments(__doc__)
    header = ["corpus", "3-gram", "adapted", "5-gram", "adapted"]
    names = corpora(options.data, *CORPORA)
    table(header, (headline(options.data, corpus, options.device) for corpus in names))
    taken_apart = [name for name in TAKEN_APART if name in names] or names[:1]
    rows: dict[str, list[str]] = {}
    for corpus in taken_apart:
        test = part(options.data, corpus, "test")
        documents = texts(test)
        default = None
        for name, model in variants(options.data, corpus, options.device):
            rows.setdefault(name, [name]).append(change(model.eval(test)))
            if corpus == taken_apart[0]:
                default = default or model
                works = (partial(score, each, documents) for each in (model, default))
                own, theirs = (1, 1) if model is default else side_by_side(*works, rounds=3)
                rows[name].append(f"{own / theirs:.1f}x")
    table(
        [
            "each part, at order 3",
            taken_apart[0],
            "scoring time, against `default`",
            *taken_apart[1:],
        ],
        rows.values(),
    )


if __name__ == "__main__":
    main()
