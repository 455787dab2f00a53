"""`correct` on four recognisers' transcripts of earnings calls, from each call's slides."""

from collections.abc import Iterator
from typing import NamedTuple

import torch

import lmadapt_torch
from benchmarks.correction.calls import RECOGNISERS, Calls
from benchmarks.harness import arguments, say, table
from benchmarks.search.speech import Texts
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.tasks.correct.result import Corrected
from lmadapt_torch.transcript.scoring.error_rates import ErrorRate

ONE_RECOGNISER = "google"  # for the rows that need only one
HEADER = ["WER", "errors", "paired test", "term errors", "paired test on terms"]


class Errors(NamedTuple):
    """Each call is an utterance, so that the paired tests draw whole calls."""

    words: ErrorRate
    terms: ErrorRate

    @staticmethod
    def of(calls: Calls, texts: Texts) -> "Errors":
        rates = [
            lmadapt_torch.wer(
                [reference],
                [texts[call]],
                normaliser="whisper",
                terms=["\n".join(calls.notes[call].lines.to_pylist())],
                language="en",
                device="cpu",
            )
            for call, reference in calls.references.items()
        ]
        return Errors(_by_call(rates), _by_call([each.terms for each in rates]))

    @staticmethod
    def total(parts: list["Errors"]) -> "Errors":
        def added(rates: tuple[ErrorRate, ...]) -> ErrorRate:
            counts = sum(each.counts for each in rates)
            return ErrorRate("words", counts, sum(each.lengths for each in rates))

        return Errors(*map(added, zip(*parts, strict=True)))


def _by_call(rates: list) -> ErrorRate:
    counts = torch.zeros(3, len(rates), dtype=torch.int64)
    counts[0] = torch.tensor([each.errors for each in rates])
    return ErrorRate("words", counts, torch.tensor([each.length for each in rates]))


def cells(before: Errors, after: Errors) -> list[str]:
    """Those under `HEADER`."""
    old, new = before.terms.errors, after.terms.errors
    return [
        f"{before.words.wer:.2f} to {after.words.wer:.2f}",
        f"{after.words.errors / before.words.errors - 1:+.1%}",
        str(after.words.against(before.words)),
        f"{old:,} to {new:,} ({new / old - 1:+.0%})",
        str(after.terms.against(before.terms)),
    ]


def corrected(calls: Calls, texts: Texts, **options: object) -> Corrected:
    return lmadapt_torch.correct(texts, doc_notes=calls.all_notes, language="en", **options)


def with_suggestions(result: Corrected) -> Texts:
    chosen = {call: own + result.suggestions[call] for call, own in result.changes.items()}
    return lmadapt_torch.correct(result.first_pass, apply=chosen).texts


def changed_words(result: Corrected) -> str:
    words = sum(len(text.split()) for text in result.first_pass.values())
    changes = [change for own in result.changes.values() for change in own]
    respelled = [each for each in changes if each.old.lower() != each.new.lower()]
    count = sum(len(each.old.split()) for each in respelled)
    return (
        f"{count:,} of {words:,} words ({count / words:.2%}), and the letter case of "
        f"{len(changes) - len(respelled):,} terms"
    )


def variations(calls: Calls, before: Errors, device: str) -> Iterator[list[str]]:
    texts = calls.texts(ONE_RECOGNISER)
    outputs = {
        f"`--notes-strength {strength}`": corrected(
            calls, texts, notes_strength=strength, device=device
        ).texts
        for strength in (0.3, 3)
    }
    shifted = corrected(calls, {calls.another(call): texts[call] for call in texts}, device=device)
    outputs["another call's notes"] = {call: shifted.texts[calls.another(call)] for call in texts}
    for label, output in outputs.items():
        yield [f"{ONE_RECOGNISER}, {label}", *cells(before, Errors.of(calls, output))]


def main() -> None:
    options = arguments(__doc__)
    calls = Calls(options.data, "test")
    before = {}
    after = {}
    results = {}
    with suppress_notices():
        for name in RECOGNISERS:
            results[name] = corrected(calls, calls.texts(name), device=options.device)
            before[name] = Errors.of(calls, results[name].first_pass)
            after[name] = Errors.of(calls, results[name].texts)
        for errors in (before, after):
            errors["all four"] = Errors.total(list(errors.values()))
        rows = [[name, *cells(before[name], after[name])] for name in before]
        everything = [Errors.of(calls, with_suggestions(results[name])) for name in RECOGNISERS]
        rows.append(
            ["all four, `--apply-all`", *cells(before["all four"], Errors.total(everything))]
        )
        rows += variations(calls, before[ONE_RECOGNISER], options.device)
        table(["recogniser", *HEADER], rows)
        perfect = corrected(calls, calls.references, device=options.device)
        again = corrected(calls, results[ONE_RECOGNISER].texts, device=options.device)
    say(
        f"In {ONE_RECOGNISER}'s transcripts it changes {changed_words(results[ONE_RECOGNISER])}. "
        f"Run again on its own output, it changes {changed_words(again)}. "
        f"In the references themselves it changes {changed_words(perfect)}."
    )


if __name__ == "__main__":
    main()
