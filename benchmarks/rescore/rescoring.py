"""Word error rates on librispeech-nbest with a 4-gram of the books, tuned on dev."""

import json
import lzma
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import lmadapt_torch
from benchmarks.harness import PAPER, arguments, beside_paper, part, table, texts
from lmadapt_torch import Model
from lmadapt_torch.adapt import tune
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.tasks.evaluate.perplexity import evaluate
from lmadapt_torch.tasks.reports.gains import Gains
from lmadapt_torch.tasks.rescore.job import Rescored
from lmadapt_torch.text import encode

Records = list[dict[str, Any]]

RANKERS = {
    "BM25": {"ranker": "bm25", "query_order": 1},
    **{f"KL, {n}-gram queries": {"query_order": n} for n in (1, 3)},
}
FOLDS = 5
RESULT = ["WER", "against static"]
# Before and after, in the papers. LIMSI's errors are of characters.
ERROR_RATES = {"Choi and Oh": (16.84, 13.24), "LIMSI": (18.5, 17.7)}
CHOI_AND_OH_PERPLEXITY = 136.2, 84.2


def records(data: Path, name: str) -> Records:
    with lzma.open(part(data, "librispeech-nbest", name)) as file:
        return list(map(json.loads, file))


def by_document(lists: Records) -> list[Records]:
    documents = defaultdict(list)
    for record in lists:
        documents[record["doc"]].append(record)
    return list(documents.values())


def transcripts(lists: Records, first_pass: bool = False) -> list[str]:
    return [
        "\n".join(r["hyps"][0]["text"] if first_pass else r["ref"] for r in document)
        for document in by_document(lists)
    ]


def with_oracle_evidence(lists: Records) -> Records:
    """Each fifth of a document, joined by the references of the rest as lists of one."""

    def seen_from(fold: int, number: int, record: dict[str, Any]) -> dict[str, Any]:
        in_fold = record | {"doc": f"{record['doc']}/{fold}"}
        if number % FOLDS == fold:
            return in_fold
        return in_fold | {
            "id": f"{record['id']}/{fold}",
            "hyps": [{"text": record["ref"], "score": 0}],
        }

    return [seen_from(fold, *pair) for fold in range(FOLDS) for pair in enumerate(lists)]


def rescoring(model: Model, **changes: Any) -> Model:
    settings = model.config.rescoring.model_copy(update=changes)
    return replace(model, config=model.config.model_copy(update={"rescoring": settings}))


def cells(result: Rescored) -> list[object]:
    return [f"{result.wer:.2f}", result.against_static]


class Trial:
    def __init__(self, data: Path, device: str) -> None:
        self.books = part(data, "books", "train")
        self.device = device
        self.dev = records(data, "dev")
        self.test = records(data, "test")
        self.papers: list[list[str]] = []

    def compare(self, paper: str, config: str, result: Rescored) -> None:
        rates = ERROR_RATES.get(paper), (result.static_wer, result.wer)
        self.papers.append(beside_paper(f"{paper}: `{config}`", "error rate", *rates))

    def trained(self, config: str, *, on_dev: bool = True, **settings: Any) -> Model:
        """`on_dev` fits the mixer to the dev references, and not to held-out books."""
        settings["mixer.protocols"] = ["given"]
        dev = transcripts(self.dev) if on_dev else None
        return lmadapt_torch.train(
            self.books, dev=dev, config=config, order=4, set=settings, device=self.device
        )

    def run(self, model: Model) -> Rescored:
        return model.rescore(self.test, tune=self.dev, protocol="first-pass")

    def corpus(self, model: Model, texts: list[str]) -> Any:
        return encode(read_documents(texts), model.tokenizer, model.vocabulary)[0].to(self.device)

    def systems(self) -> Iterator[list[object]]:
        model = self.trained("default", on_dev=False)
        result = self.run(model)
        yield ["first pass", f"{result.first_pass_wer:.2f}", ""]
        yield ["static 4-gram", f"{result.static_wer:.2f}", ""]
        yield ["`default`", *cells(result)]
        yield [
            "`default`, with a confidence filter",
            *cells(self.run(rescoring(model, confidence=0.5))),
        ]
        untuned = model.rescore(self.test)
        yield [f"`default`, untuned (static: {untuned.static_wer:.2f})", *cells(untuned)]
        ceiling = model.rescore(
            with_oracle_evidence(self.test), tune=with_oracle_evidence(self.dev)
        )
        references = {record["id"]: record["ref"] for record in self.test}
        chosen = {key: text for key, text in ceiling.best.items() if key in references}
        rate = lmadapt_torch.wer(references, chosen, device=self.device)
        versus = rate.against(result.error_rates["static"])
        yield [
            "`default`, with four fifths of the document's references as evidence",
            f"{rate.wer:.2f}",
            versus,
        ]
        yield ["oracle", f"{result.oracle_wer:.2f}", ""]

    def limsi(self) -> Iterator[list[object]]:
        self.compare("LIMSI", "keyword-map", result := self.run(self.trained("keyword-map")))
        yield ["`keyword-map`", *cells(result)]

    def khudanpur_and_wu(self) -> Iterator[list[object]]:
        """On a quarter of the books, as a trigram, and with fixed priors, to be quick."""
        settings = {"mixer.protocols": ["given"], "maxent": {"l1": 0.3, "l2": 0.2}}
        model = lmadapt_torch.train(
            texts(self.books)[::4],
            dev=transcripts(self.dev),
            config="maxent-topics",
            set=settings,
            device=self.device,
        )
        yield ["a topic for each document", *cells(self.run(rescoring(model, window=None)))]
        self.compare("Khudanpur and Wu", "maxent-topics", result := self.run(model))
        yield ["a topic for each utterance: `maxent-topics`", *cells(result)]

    def choi_and_oh(self) -> None:
        def rankers() -> Iterator[list[object]]:
            nonlocal model
            for name, settings in RANKERS.items():
                model = self.trained("retrieval-dynamic", retrieval=settings)
                truth, heard = (
                    self.corpus(model, transcripts(self.test, first)) for first in (False, True)
                )
                fit = evaluate(
                    model.core, Gains.of_text(model.core, truth, "given", heard), "given"
                )
                result = self.run(rescoring(model, interpolation="mixer"))
                yield [name, f"{fit.static_perplexity:.1f} to {fit.perplexity:.1f}", *cells(result)]
            figures = CHOI_AND_OH_PERPLEXITY, (fit.static_perplexity, fit.perplexity)
            system = "Choi and Oh: `retrieval-dynamic`"  # whose ranker is the last
            self.papers.append(beside_paper(system, "perplexity, not a true one", *figures))

        def weights() -> Iterator[list[object]]:
            fixed = rescoring(model, interpolation="mixer")
            buckets = model.config.mixer.model_copy(update={"kind": "buckets"})
            core = tune(model.core, self.corpus(model, transcripts(self.dev)), buckets, 0)
            systems = {
                "static": fixed,
                "by history": replace(fixed, core=core),
                "on-line": rescoring(model, interpolation="online"),
                "by stretch: `retrieval-dynamic`": model,
                "by stretch, without the confidence filter": rescoring(model, confidence=0),
            }
            for name, system in systems.items():
                yield [name, *cells(result := self.run(system))]
                if system is model:
                    self.compare("Choi and Oh", "retrieval-dynamic", result)

        model: Any = None
        table(["ranker", "perplexity (not true: it saw the first pass)", *RESULT], rankers())
        table(["interpolation weights", *RESULT], weights())


def main() -> None:
    options = arguments(__doc__)
    trial = Trial(options.data, options.device)
    with suppress_notices():
        table(["", *RESULT], trial.systems())
        trial.choi_and_oh()
        table(["LIMSI", *RESULT], trial.limsi())
        table(["Khudanpur and Wu", *RESULT], trial.khudanpur_and_wu())
    table(PAPER, sorted(trial.papers))


if __name__ == "__main__":
    main()
