"""Word errors on real speech, with the adapted model inside the CTC search."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import lmadapt_torch
from benchmarks.harness import arguments, say, table
from benchmarks.search.speech import COMMON_WORDS, DOC_PATTERN, Speech, Texts, chapter
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.tasks.decode.result import Decoded
from lmadapt_torch.text import SPECIAL_TOKENS

PAGE_WORDS = 500


def middle_page(text: str) -> str:
    words = re.findall(r"\S+\s*", text)
    return "".join(words[max(0, len(words) - PAGE_WORDS) // 2 :][:PAGE_WORDS])


@dataclass(frozen=True)
class Trial:
    speech: Speech
    model: lmadapt_torch.Model
    common: set[str]
    dev: dict[str, np.ndarray]
    test: dict[str, np.ndarray]

    def decode(self, **options: Any) -> Decoded:
        return self.model.decode(
            self.test, labels=self.speech.labels, doc_pattern=DOC_PATTERN, **options
        )

    def tuned(self, dev: dict[str, np.ndarray] | None = None, **options: Any) -> Decoded:
        return self.decode(tune=dev or self.dev, tune_references=self.speech.references, **options)

    def rare_missed(self, texts: Texts) -> float:
        """The share of the references' rare words that the output lacks."""
        total = missed = 0
        for key, text in texts.items():
            rare = Counter(w for w in self.speech.references[key].split() if w not in self.common)
            total = total + rare.total()
            missed = missed + (rare - Counter(text.split())).total()
        return missed / total

    def row(
        self, name: str, default: Decoded, tuned: Decoded | None, static: Decoded | None = None
    ) -> list[object]:
        errors = self.speech.errors(default.best)
        cells = [name, f"{errors.wer:.2f}", "", "", f"{self.rare_missed(default.best):.1%}"]
        if static is not None:
            before = self.speech.errors(static.best)
            cells[2:4] = f"{errors.errors / before.errors - 1:+.1%}", str(errors.against(before))
        return [*cells, f"{self.speech.errors(tuned.best).wer:.2f}" if tuned else ""]

    def first_pass_rows(self, name: str, static: Decoded) -> Iterator[list[object]]:
        tuned = self.tuned(protocol="first-pass")
        yield self.row(name, static, self.decode(protocol="static", weights=tuned.weights))
        yield self.row("with a first pass", self.decode(protocol="first-pass"), tuned, static)

    def evidence_rows(self, static: Decoded) -> Iterator[list[object]]:
        notes = self.speech.by_id("notes")
        yield self.row("with the earlier utterances", self.decode(protocol="causal"), None, static)
        noted = {key: values for key, values in self.dev.items() if chapter(key) in notes}
        yield self.row(
            "with the notes",
            self.decode(doc_notes=notes),
            self.tuned(noted, doc_notes=notes),
            static,
        )
        pages = {key: middle_page(text) for key, text in notes.items()}
        yield self.row(
            f"with {PAGE_WORDS} words from their middle", self.decode(doc_notes=pages), None, static
        )
        both = self.decode(doc_notes=notes, protocol="first-pass")
        yield self.row("with the notes and a first pass", both, None, static)
        chapters = sorted({chapter(key) for key in self.test})
        others = dict(
            zip(chapters, map(notes.get, np.roll(chapters, len(chapters) // 2)), strict=True)
        )
        yield self.row("with another chapter's notes", self.decode(doc_notes=others), None, static)


def main() -> None:
    options = arguments(__doc__)
    speech = Speech(options.data)
    model = speech.model(options.device)
    common = set(list(model.vocabulary)[: COMMON_WORDS + len(SPECIAL_TOKENS)])
    trial = Trial(speech, model, common, speech.scores("dev"), speech.scores("test"))
    with suppress_notices():
        static = trial.decode(protocol="static", references=speech.references)
        rows = [*trial.first_pass_rows("static", static), *trial.evidence_rows(static)]
        trial = replace(trial, model=speech.model(options.device, related=True))
        rows += trial.first_pass_rows(
            "static, with `related` in the corpus", trial.decode(protocol="static")
        )
    say(f"The recogniser alone has a WER of {static.greedy_wer:.2f}.")
    table(["", "WER", "errors", "against static", "rare words missed", "WER with `--tune`"], rows)


if __name__ == "__main__":
    main()
