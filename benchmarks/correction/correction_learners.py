"""Learners for `correct`, on the same candidates: Suzuki and Gao's rerankers, and the networks.

Each is fitted on dev. Its figure is the errors that its changes mend on test, less those that they
make, by the labels that fitting uses.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from benchmarks.correction.calls import RECOGNISERS, Calls
from benchmarks.correction.cases import cases
from benchmarks.correction.fit_default import corrector_of, examples_by_recogniser, feature_names
from benchmarks.harness import arguments, table
from lmadapt_torch.correction.candidates import Candidates, best_first
from lmadapt_torch.correction.fitting import Examples, fit_judge
from lmadapt_torch.correction.judge import CandidateEvidence
from lmadapt_torch.correction.passage import Passage
from lmadapt_torch.correction.tuning import aligned_places, errors_mended
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.rerank import TrainingLists, fit_weights
from lmadapt_torch.search.word_frequencies import WordFrequencies
from lmadapt_torch.tensors import CSR

Learner = Callable[
    [CandidateEvidence], Tensor
]  # to scores [candidates]; a change needs one above 0
QUANTILES = (0.1, 0.5, 0.8, 0.95, 0.99)


class Trial(NamedTuple):
    found: Candidates
    evidence: CandidateEvidence
    mended: Tensor  # [candidates]


def trials(calls: Calls, frequencies: WordFrequencies) -> Iterator[tuple[str, Trial]]:
    outputs = {name: calls.texts(name) for name in RECOGNISERS}
    for call, reference in calls.references.items():
        corrector = corrector_of(calls.notes[call], frequencies)
        truth = Passage(reference, corrector.language, corrector.device)
        for name, texts in outputs.items():
            found = corrector.candidates(texts[call])
            mended = errors_mended(found, truth, aligned_places(found.text, truth))
            yield name, Trial(found, corrector.evidence(found, None), mended)


def net_gain(learner: Learner, own: list[Trial]) -> int:
    chosen = (each.mended[best_first(each.found, learner(each.evidence))] for each in own)
    return int(sum(map(torch.sum, chosen)))


def reranker(method: str, train: Examples, dev: Examples, features: list[str]) -> Learner:
    """A candidate is a list of two: the text as it stands, and with the change.

    The rerankers take counts, so each feature becomes some tests of being above a quantile.
    """
    cuts = train.inputs.quantile(train.inputs.new_tensor(QUANTILES), 0)

    def counts(inputs: Tensor) -> Tensor:
        tests = (inputs[:, None] > cuts).flatten(1)
        return torch.cat([tests, torch.ones_like(tests[:, :1])], 1).float()

    def lists(examples: Examples) -> TrainingLists:
        is_good = examples.is_good.long()
        own = counts(examples.inputs)
        rows, columns = own.nonzero(as_tuple=True)
        errors = torch.stack([is_good, 1 - is_good], 1) * examples.weights[:, None]
        shape = (2 * len(own), own.shape[1])
        signs = 1.0 - 2 * is_good[rows]
        differences = CSR.from_coo(2 * rows + 1 - is_good[rows], columns, shape, signs)
        base = errors.new_tensor([0, -1]).expand_as(errors) + is_good[:, None]
        return TrainingLists(base, errors, differences)

    weights = fit_weights(lists(train), lists(dev), method, None)[-1]
    return lambda evidence: counts(evidence.inputs(features)) @ weights - 1


def main() -> None:
    options = arguments(__doc__)
    frequencies = WordFrequencies(torch.device(options.device))
    dev = Calls(options.data, "dev")
    with suppress_notices():
        features = feature_names(frequencies)
        parts = list(examples_by_recogniser(cases(dev), frequencies))
        tests = list(trials(Calls(options.data, "test"), frequencies))

    def examples(is_wanted: Callable[[str, str], bool]) -> Examples:
        return Examples.concatenate(
            [each for case, name, each in parts if is_wanted(case.call, name)]
        )

    held_out = list(dev.references)[::4]
    train = examples(lambda call, _: call not in held_out)
    stopping = examples(lambda call, _: call in held_out)
    judge = fit_judge(examples(lambda *_: True), features)
    learners = {
        "the perceptron": reranker("perceptron", train, stopping, features),
        "boosting": reranker("boosting", train, stopping, features),
        "minimum sample risk": reranker("msr", train, stopping, features),
        "one network, like the gate's": lambda evidence: judge.first.log_odds(
            evidence.inputs(features), evidence.extras
        ),
        "two networks: the default": judge.log_odds,
    }
    own = {name: [each for owner, each in tests if owner == name] for name in RECOGNISERS}
    gains = {
        label: [net_gain(learner, own[name]) for name in RECOGNISERS]
        for label, learner in learners.items()
    }
    gains["two networks, fitted without that recogniser"] = [
        net_gain(fit_judge(examples(lambda _, n, name=name: n != name), features).log_odds, each)
        for name, each in own.items()
    ]
    rows = [[label, *each, sum(each)] for label, each in gains.items()]
    table(["errors mended, less those made", *RECOGNISERS, "all"], rows)


if __name__ == "__main__":
    main()
