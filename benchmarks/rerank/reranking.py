"""Suzuki and Gao's comparison: kana to kanji by 100-best lists, from japanese-web to -wiki.

It also draws side-effects.svg.
"""

import json
import lzma
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import lmadapt_torch
from benchmarks.harness import PAPER, arguments, beside_paper, part, table, texts
from lmadapt_torch import Model
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.nbest import NbestLists
from lmadapt_torch.rerank import SideEffects
from lmadapt_torch.rerank.fitting import TRAINERS
from lmadapt_torch.rerank.side_effects import plot_side_effects
from lmadapt_torch.transcript.scoring.error_rates import ErrorRate, error_rate, in_units

FOLDS = 5
LIST_SIZE = 100
# The paper's character error rates on Encarta, an encyclopaedia as japanese-wiki is.
BEFORE = 10.24
AFTER = {"perceptron": 8.34, "boosting": 8.54, "msr": 8.39, "interpolation": 8.64}


class Task:
    def __init__(self, data: Path, device: str) -> None:
        self.web = part(data, "japanese-web", "train")
        self.device = device
        self.train, self.dev, self.test = (
            part(data, "japanese-wiki", name) for name in ("train", "dev", "test")
        )
        self.lexicon = [self.web, self.train, self.dev, self.test]  # closed, as the paper's is
        self.background = lmadapt_torch.train(self.web, config="static", device=device)

    def lists(self, model: Model, source: Path, count: int = 20) -> NbestLists:
        return model.convert(source, lexicon=self.lexicon, count=count)

    def rescored(self, model: Model, lists: NbestLists) -> NbestLists:
        """In the order of this model's probabilities alone."""
        scores = model.score(lists.texts.to_pylist()).double().cpu().numpy()
        return lists.ranked(np.lexsort((-scores, lists.utterances)), scores)

    def interpolated(self, documents: list[str], **how: object) -> Model:
        in_domain = lmadapt_torch.train(documents, config="static", device=self.device)
        return lmadapt_torch.mix([self.background, in_domain], device=self.device, **how).model

    def held_out_lists(self, folder: Path) -> Path:
        """Lists for the training text, each from an interpolated model that has not seen it."""
        with lzma.open(self.train, "rt") as file:
            lines = file.readlines()
        for fold in range(FOLDS):
            rest = [json.loads(line)["text"] for n, line in enumerate(lines) if n % FOLDS != fold]
            (folder / "fold.jsonl").write_text("".join(lines[fold::FOLDS]))
            lists = self.lists(self.interpolated(rest, dev=self.dev), folder / "fold.jsonl")
            lists.save(folder / f"{fold}.jsonl")
        parts = ((folder / f"{fold}.jsonl").read_text() for fold in range(FOLDS))
        (folder / "all.jsonl").write_text("".join(parts))
        return folder / "all.jsonl"

    def errors(self, lists: NbestLists) -> ErrorRate:
        return error_rate(lists.refs, lists.best, "chars", self.device)

    def effects(self, before: NbestLists, after: NbestLists) -> SideEffects:
        return SideEffects.of(
            *in_units(before.refs, [before.best, after.best], "chars", self.device)
        )


def rows(task: Task, folder: Path, output: Path) -> Iterator[list[object]]:
    train, dev, first = (
        task.lists(task.background, source, LIST_SIZE)
        for source in (task.train, task.dev, task.test)
    )

    def row(name: str, lists: NbestLists, rival: NbestLists, rival_name: str) -> list[object]:
        rate = task.errors(lists)
        effects = task.effects(first, lists)
        figures = (
            f"{rate.wer:.2f}",
            f"{effects.relative_reduction:.1f}%",
            f"{effects.error_ratio:.2f}",
        )
        return [name, *figures, f"{rival_name}: {rate.against(task.errors(rival))}"]

    yield ["background", f"{task.errors(first).wer:.2f}", "", "", ""]
    curves = {}
    for method in TRAINERS:
        reranker = lmadapt_torch.train_reranker(
            train, dev=dev, method=method, unit="chars", device=task.device
        )
        curves[method] = reranker.history
        result = reranker.apply(first)
        yield row(method, result.lists, first, "background")
    mixed = task.interpolated(texts(task.train), dev=task.dev)
    yield row("interpolation", task.rescored(mixed, first), first, "background")
    yield ["oracle of those lists", f"{result.oracle_error:.2f}", "", "", ""]
    swept = (
        task.interpolated(texts(task.train), weights=[1 - share, share])
        for share in (0.001, 0.01, 0.1, 0.5, 0.9)
    )
    curves["interpolation"] = [task.effects(dev, task.rescored(model, dev)) for model in swept]
    plot_side_effects(curves, output / "side-effects.svg")

    train = task.held_out_lists(folder)
    dev = task.lists(mixed, task.dev)
    second = task.lists(mixed, task.test)
    yield row("interpolation inside the search", second, first, "background")
    for method in TRAINERS:
        reranker = lmadapt_torch.train_reranker(
            train, dev=dev, method=method, unit="chars", device=task.device
        )
        yield row(
            f"that, and then {method} on 20-best lists",
            reranker.apply(second).lists,
            second,
            "that",
        )


def main() -> None:
    options = arguments(__doc__)
    task = Task(options.data, options.device)
    with tempfile.TemporaryDirectory() as folder, suppress_notices():
        found = list(rows(task, Path(folder), options.output))
    table(["", "CER", "reduction", "error ratio", "paired test against"], found)
    rates = {row[0]: float(row[1]) for row in found}
    table(
        PAPER,
        (
            beside_paper(
                f"Suzuki and Gao: {name}",
                "error rate",
                (BEFORE, after),
                (rates["background"], rates[name]),
            )
            for name, after in AFTER.items()
        ),
    )
    bits = lmadapt_torch.compare_domains([task.web, task.train], device=options.device).tolist()
    names = ["japanese-web", "japanese-wiki"]
    table(
        ["bits a token, under a trigram of", *names],
        ([name, *(f"{value:.2f}" for value in row)] for name, row in zip(names, bits, strict=True)),
    )


if __name__ == "__main__":
    main()
