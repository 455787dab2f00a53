"""Fits the default weights of `correct` on the cases of dev, and writes them into the package."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import torch

import lmadapt_torch.correction
from benchmarks.correction.calls import Calls
from benchmarks.correction.cases import Case, cases, prose_cases
from benchmarks.harness import arguments, say
from lmadapt_torch.correction import CorrectionWeights, Correctors, Draft
from lmadapt_torch.correction.corrector import Corrector
from lmadapt_torch.correction.fitting import Examples, fit_judge
from lmadapt_torch.correction.tuning import examples_of
from lmadapt_torch.correction.weights import DEFAULT_FILE
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.search.word_frequencies import WordFrequencies
from lmadapt_torch.text import Documents

CREDIT = (
    "Earnings-21 (Del Rio et al., 2021; CC BY-SA 4.0), with the notes of ConEC "
    "(Huang et al., 2024); and Anatomy and Physiology (OpenStax College; CC BY 3.0)."
)
# These transcripts have no confidences, and their calls no model, so these two are set by hand.
DOUBT = 2.0
MODEL_GAIN = 0.15


def corrector_of(notes: Documents, frequencies: WordFrequencies) -> Corrector | None:
    """None if the notes have no words."""
    if not len(notes.lines):
        return None
    correctors = Correctors([notes], frequencies, None)
    ids = string_array(["call"])
    terms = correctors.prepared("en", notes, None, ids, ids).terms_of(0)
    return None if terms is None else correctors.of(terms, "en")


def feature_names(frequencies: WordFrequencies) -> list[str]:
    corrector = corrector_of(Documents.of_lines(string_array(["Grafana"]), "notes"), frequencies)
    return list(corrector.evidence(corrector.candidates("graph ana"), None).features)


def examples_by_recogniser(
    chosen: Iterable[Case], frequencies: WordFrequencies
) -> Iterator[tuple[Case, str, Examples]]:
    for case in chosen:
        if (corrector := corrector_of(case.notes, frequencies)) is None:
            continue
        for name, pairs in case.pairs.items():
            for text, reference in pairs:
                for examples in examples_of(corrector, Draft(text), reference):
                    yield case, name, examples


def fitted_weights(parts: list[Examples], features: list[str]) -> CorrectionWeights:
    judge = fit_judge(Examples.concatenate(parts), features)
    extra_weights = judge.second.extra_weights.new_tensor([DOUBT, MODEL_GAIN])
    second = replace(judge.second, extra_weights=extra_weights)
    return CorrectionWeights.of(replace(judge, second=second), CREDIT)


if __name__ == "__main__":
    options = arguments(__doc__)
    frequencies = WordFrequencies(torch.device(options.device))
    with suppress_notices():
        chosen = chain(cases(Calls(options.data, "dev")), prose_cases(options.data))
        found = examples_by_recogniser(chosen, frequencies)
        parts = [examples for _, _, examples in found]
        weights = fitted_weights(parts, feature_names(frequencies))
    path = Path(lmadapt_torch.correction.__file__).with_name(DEFAULT_FILE)
    weights.save(path)
    say(f"Fitted on {sum(len(each.inputs) for each in parts):,} candidates, and wrote {path}.")
