"""`correct` on an hour's transcript and 10,000 terms, beside RapidFuzz on all pairs; and at 10x."""

import random
import re
import tempfile
from itertools import islice
from pathlib import Path

import numpy as np
import wordfreq
from rapidfuzz import fuzz, process

import lmadapt_torch
from benchmarks.correction.calls import Calls
from benchmarks.harness import (
    LMADAPT,
    SPEED,
    against,
    arguments,
    gigabytes,
    run,
    side_by_side,
    table,
)
from lmadapt_torch.errors import suppress_notices

HOUR = 9000  # words
TERMS = 10_000
LONGEST_SPAN = 3  # words
CUTOFF = 75


def term_list(count: int) -> list[str]:
    """Rare words of the language, as names."""
    rare = filter(str.isalpha, islice(wordfreq.iter_wordlist("en"), 20_000, None))
    return [word.title() for word in random.Random(0).sample(list(rare), count)]


def spans_of(text: str) -> list[str]:
    words = re.findall(r"\w+", text.lower())
    return [
        "".join(words[first : first + size])
        for size in range(1, LONGEST_SPAN + 1)
        for first in range(len(words) - size + 1)
    ]


def one_by_one(text: str, terms: list[str]) -> list[object]:
    """The usual way: the nearest term of each span."""
    terms = [term.lower() for term in terms]
    return [
        process.extractOne(span, terms, scorer=fuzz.ratio, score_cutoff=CUTOFF)
        for span in spans_of(text)
    ]


def as_matrix(text: str, terms: list[str]) -> np.ndarray:
    """RapidFuzz's fastest way, which has SIMD and every core."""
    terms = [term.lower() for term in terms]
    scores = process.cdist(
        spans_of(text), terms, scorer=fuzz.ratio, score_cutoff=CUTOFF, dtype=np.uint8, workers=-1
    )
    return scores.argmax(1)


def main() -> None:
    options = arguments(__doc__)
    calls = Calls(options.data, "test")
    words = " ".join([*calls.texts("google").values(), *calls.texts("amazon").values()]).split()
    with tempfile.TemporaryDirectory() as folder, suppress_notices():
        transcript = Path(folder) / "transcript.txt"
        glossary = Path(folder) / "glossary.txt"

        def write(hours: int, n_terms: int) -> tuple[str, list[str]]:
            text = " ".join(words[: hours * HOUR])
            terms = term_list(n_terms)
            transcript.write_text(text, "utf-8")
            glossary.write_text("\n".join(terms), "utf-8")
            return text, terms

        def correct() -> None:
            lmadapt_torch.correct(transcript, adapt_to=glossary, device=options.device)

        text, terms = write(1, TERMS)
        ours, plain, matrix = side_by_side(
            correct, lambda: one_by_one(text, terms), lambda: as_matrix(text, terms), rounds=3
        )
        job = "correcting an hour's transcript by 10,000 terms"
        table(
            SPEED,
            [
                against(job, ours, "RapidFuzz's `extractOne`, by letters alone", plain),
                against(f"{job}, again", ours, "RapidFuzz's `cdist`, by letters alone", matrix),
            ],
        )
        rows = []
        for hours, n_terms in [(1, TERMS), (10, TERMS), (1, 10 * TERMS), (10, 10 * TERMS)]:
            write(hours, n_terms)
            (seconds,) = side_by_side(correct, rounds=1)
            flags = ["--adapt-to", glossary, "--device", options.device]
            usage = run(*LMADAPT, "correct", transcript, *flags)
            whole = [f"{usage.seconds:.1f} s", gigabytes(usage.peak_bytes)]
            rows.append([hours, f"{n_terms:,}", f"{seconds:.1f} s", *whole])
        table(["hours", "terms", "the call", "the whole process", "its peak memory"], rows)


if __name__ == "__main__":
    main()
