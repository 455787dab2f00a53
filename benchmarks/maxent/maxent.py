"""Khudanpur and Wu's comparison on switchboard: test perplexity, with all tuning done on dev."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lmadapt_torch
from benchmarks.harness import PAPER, arguments, beside_paper, change, part, table
from lmadapt_torch import Model
from lmadapt_torch.adapt.tuning import collect_samples
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.ngram import mixture_weights
from lmadapt_torch.tasks.evaluate.perplexity import Evaluation
from lmadapt_torch.tasks.reports.gains import perplexity
from lmadapt_torch.text import encode

PLAIN = {
    "L-BFGS": {},
    "minibatches": {"trainer": "minibatch"},
    "L-BFGS, trigrams seen twice": {"min_counts": [1, 2]},
}
CUT_OFFS = {"none": [], "bigrams 4, trigrams 2": [4, 2]}
ASSIGNMENTS = {
    "by sentence, from those before": "causal",
    "by conversation (not a true perplexity)": "self",
    "by true label (not a true perplexity)": "labels",
}


def trained(data: Path, device: str, **settings: Any) -> Model:
    source, dev = (part(data, "switchboard", name) for name in ("train", "dev"))
    settings["mixer.protocols"] = ["causal", "self"]
    return lmadapt_torch.train(source, dev=dev, config="maxent-topics", set=settings, device=device)


def row(name: str, model: Model, result: Evaluation) -> list[str]:
    size = model.core.adapters["maxent"].n_parameters
    return [name, f"{size:,}", f"{result.perplexity:.1f} ({change(result)})"]


def interpolated(data: Path, device: str, static: float) -> Iterator[list[str]]:
    """The sentence's topic's own frequencies up to each order, mixed with the trigram by EM."""
    model = trained(
        data, device, adapters=["topics"], topics={"keep": 1}, mixer={"background": True}
    )
    texts = (read_documents(part(data, "switchboard", name)) for name in ("dev", "test"))
    corpora = (encode(text, model.tokenizer, model.vocabulary)[0].to(device) for text in texts)
    samples = (collect_samples(model.core, corpus, "causal") for corpus in corpora)
    dev, test = (sample.proposal.at(sample.usable) for sample in samples)
    size = sum(model.core.background.index.sizes)
    for order, counts in enumerate(model.core.adapters["topics"].counts.tables, 1):
        entries = counts.sparse.lengths(slice(0, len(counts.sparse)), model.core.device).sum()
        used = slice(model.config.order + order)
        size = size + int(entries)
        weights = mixture_weights(dev.probs[used], dev.active[used])
        result = perplexity((weights @ test.probs[used] / (weights @ test.active[used])).log())
        yield [
            f"Kneser-Ney with topic {order}-grams, by sentence",
            f"{size:,}",
            f"{result:.1f} ({result / static - 1:+.1%})",
        ]


def against_katz(data: Path, device: str) -> Iterator[list[str]]:
    """Plain trigrams under the same cut-offs. Both have Good-Turing's discounts."""
    source, test = (part(data, "switchboard", name) for name in ("train", "test"))
    for name, least in CUT_OFFS.items():
        settings = {"smoothing": "katz", "min_counts": least}
        katz = lmadapt_torch.train(source, config="static", set=settings, device=device)
        scaled = trained(
            data, device, maxent={"topic_words": 0, "trainer": "gis", "min_counts": least}
        )
        yield [name, *(f"{model.eval(test).perplexity:.1f}" for model in (katz, scaled))]


def main() -> None:
    options = arguments(__doc__)
    test = part(options.data, "switchboard", "test")
    topical = trained(options.data, options.device)
    causal = topical.eval(test)

    def rows() -> Iterator[list[str]]:
        size = sum(topical.core.background.index.sizes)
        yield ["Kneser-Ney trigram", f"{size:,}", f"{causal.static_perplexity:.1f}"]
        for name, settings in PLAIN.items():
            model = trained(options.data, options.device, maxent={"topic_words": 0, **settings})
            yield row(f"max-ent trigram: {name}", model, model.eval(test))
        for name, protocol in ASSIGNMENTS.items():
            yield row(
                f"max-ent with topics: {name}", topical, topical.eval(test, protocol=protocol)
            )
        yield from interpolated(options.data, options.device, causal.static_perplexity)

    table(["", "parameters", "perplexity"], rows())
    table(
        ["least counts", "Katz back-off", "iterative scaling"],
        against_katz(options.data, options.device),
    )
    kinds = topical.core.adapters["maxent"].word_classes()
    table(
        ["words", "in the vocabulary", "tokens", "Kneser-Ney", "max-ent with topics, by sentence"],
        (
            [
                name,
                f"{int(kinds[name].sum()):,}",
                f"{words.tokens:,}",
                f"{words.static_perplexity:,.1f}",
                f"{words.perplexity:,.1f} ({change(words)})",
            ]
            for name, words in causal.word_classes.items()
        ),
    )
    ours = causal.static_perplexity, causal.perplexity
    table(PAPER, [beside_paper("Khudanpur and Wu: `maxent-topics`", "perplexity", None, ours)])


if __name__ == "__main__":
    main()
