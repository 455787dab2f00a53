"""What adapted, mixed and pruned ARPA files keep of the models that they stand for."""

import statistics
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import torch

import lmadapt_torch
from benchmarks.harness import arguments, part, quiet_kenlm, table, texts
from lmadapt_torch import Model
from lmadapt_torch.tasks.reports.gains import perplexity

ARTICLES = 20
NAMES = 8
COMMON_WORDS = 5000
LN_10 = 2.302585092994046


def kenlm_log_probs(path: Path, sentences: list[str]) -> torch.Tensor:
    peer = quiet_kenlm(path)
    return (
        torch.tensor([entry[0] for line in sentences for entry in peer.full_scores(line)]) * LN_10
    )


def known(model: Model, sentences: list[str]) -> torch.Tensor:
    return torch.tensor(
        [w in model.vocabulary for line in sentences for w in [*line.split(), "</s>"]]
    )


def sources_of(data: Path, folder: Path, device: str) -> dict[str, Model]:
    train, dev = (part(data, "wikitext2", name) for name in ("train", "dev"))
    model = lmadapt_torch.train(train, dev=dev, set={"mixer.protocols": ["given"]}, device=device)
    model.export(static := folder / "static.arpa")
    return {"the model": model, "the ARPA file alone": lmadapt_torch.load(static, device=device)}


def name_rows(
    sources: dict[str, Model], articles: list[list[str]], folder: Path
) -> Iterator[list[object]]:
    """An article's names are taken to be its commonest words that the model finds rare."""
    common = set(sources["the model"].vocabulary[:COMMON_WORDS])
    for name, source in sources.items():
        changes = []
        gains = []
        for lines in articles:
            words = [word for line in lines for word in [*line.split(), "</s>"]]
            names = [
                word
                for word, _ in Counter(
                    w for w in words if w not in common and w.isalpha()
                ).most_common(NAMES)
            ]
            source.export(folder / "names.arpa", adapt_to=["\n".join(names)])
            before, after = (
                kenlm_log_probs(folder / f"{each}.arpa", lines) for each in ("static", "names")
            )
            changes.append(float((before - after)[known(source, lines)].mean().expm1()))
            gains += [
                float((after - before)[torch.tensor([w == each for w in words])].mean().exp())
                for each in names
            ]
        yield [
            name,
            f"{max(changes):+.1%}",
            f"{sum(gain > 1 for gain in gains)} of {len(gains)}",
            f"{statistics.median(gains):.0f}x",
        ]


def adapted_rows(
    sources: dict[str, Model], articles: list[list[str]], folder: Path
) -> Iterator[list[str]]:
    """Adapt to the first half of an article, and score the second, on the static model's words."""
    model = sources["the model"]
    static = folder / "static.arpa"
    adapted = folder / "adapted.arpa"
    halves = [(lines[: len(lines) // 2], lines[len(lines) // 2 :]) for lines in articles]
    sentences = [line for _, rest in halves for line in rest]
    tokens = known(model, sentences)
    baseline = perplexity(kenlm_log_probs(static, sentences)[tokens])
    for name, source in sources.items():
        before, after = [], []
        for notes, rest in halves:
            before.append(source.score_words(rest, adapt_to=notes).log_probs.cpu())
            source.export(adapted, adapt_to=notes)
            after.append(kenlm_log_probs(adapted, rest))
        results = [perplexity(torch.cat(parts)[tokens]) for parts in (before, after)]
        yield [
            name,
            f"{baseline:.1f}",
            *(f"{value:.1f} ({value / baseline - 1:+.1%})" for value in results),
        ]


def mixed_rows(data: Path, device: str) -> Iterator[list[str]]:
    """Three corpora at three orders, tuned and tested on text from all of them."""
    orders = {"reuters": 3, "wikitext2": 4, "switchboard": 2}
    models = [
        lmadapt_torch.train(part(data, name, "train"), config="static", order=order, device=device)
        for name, order in orders.items()
    ]
    dev, test = ([part(data, name, split) for name in orders] for split in ("dev", "test"))
    sentences = "\n".join(text for path in test for text in texts(path)).split("\n")
    by_model = torch.stack([known(model, sentences) for model in models])
    probs = (
        torch.stack([model.score_words(sentences).log_probs.cpu().exp() for model in models])
        * by_model
    )
    for method in ("linear", "count-merging", "bayes"):
        mixed = lmadapt_torch.mix(models, dev=dev, method=method, device=device)
        result = perplexity(mixed.model.score_words(sentences).log_probs.cpu()[by_model.any(0)])
        exact = perplexity((torch.tensor(mixed.weights) @ probs).log()[by_model.any(0)])
        yield [method, f"{result:.1f}", f"{exact:.1f}" if method == "linear" else ""]


def smoothing_rows(data: Path, folder: Path, device: str) -> Iterator[list[str]]:
    train, test = (part(data, "reuters", name) for name in ("train", "test"))
    for smoothing in ("kneser-ney", "absolute", "witten-bell", "katz"):
        model = lmadapt_torch.train(
            train, config="static", set={"smoothing": smoothing}, device=device
        )
        row = [smoothing]
        size = sum(model.core.background.index.sizes)
        for share in (1, 0.5, 0.1):
            model.export(folder / "pruned.arpa", max_ngrams=int(size * share))
            row.append(f"{lmadapt_torch.load(folder / 'pruned.arpa').eval(test).perplexity:.1f}")
        yield row


def main() -> None:
    options = arguments(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        data = options.data
        device = options.device
        sources = sources_of(data, folder, device)
        articles = [text.split("\n") for text in texts(part(data, "wikitext2", "test"))[:ARTICLES]]
        table(
            ["adapted from", "static", "before export", "exported"],
            adapted_rows(sources, articles, folder),
        )
        header = [
            f"exported with {NAMES} names, from",
            "the worst article",
            "names that gain",
            "median gain",
        ]
        table(header, name_rows(sources, articles, folder))
        table(["three corpora mixed", "as an ARPA file", "exact mixture"], mixed_rows(data, device))
        table(
            ["reuters trigram", "whole", "pruned to 50%", "to 10%"],
            smoothing_rows(data, folder, device),
        )


if __name__ == "__main__":
    main()
