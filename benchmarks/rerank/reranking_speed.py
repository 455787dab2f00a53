"""Conversion against a Python beam search over `kenlm`, and each reranker against its loops."""

import heapq
import tempfile
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path

from benchmarks.harness import SPEED, against, arguments, installed, quiet_kenlm, seconds_of, table
from benchmarks.rerank.reranking import Task
from lmadapt_torch import Reranker
from lmadapt_torch.rerank.boosting import base_scale
from lmadapt_torch.rerank.fitting import TRAINERS
from lmadapt_torch.search import read_lexicon, read_readings
from tests.support import rerankers as loops

COUNT = 20
ROUNDS = {"perceptron": 15, "boosting": 40, "msr": 4}


def python_search(arpa: Path, task: Task) -> list[list[tuple[float, str]]]:
    """The 20 best paths at each character, with no care for what the lexicon lacks."""
    import kenlm

    model = quiet_kenlm(arpa)
    words = defaultdict(list)
    start = kenlm.State()
    model.BeginSentenceWrite(start)
    for word, reading in zip(
        *(part.to_pylist() for part in read_lexicon(task.lexicon)), strict=True
    ):
        words[reading].append(word)
    longest = max(map(len, words))
    results = []
    for typed in read_readings(task.test).typed.to_pylist():
        beams = [[(0.0, start, "")], *([] for _ in typed)]
        for first in range(len(typed)):
            best = heapq.nlargest(COUNT, beams[first], itemgetter(0))
            for last in range(first + 1, min(len(typed), first + longest) + 1):
                for word in words.get(typed[first:last], ()):
                    for score, state, text in best:
                        after = kenlm.State()
                        beams[last].append(
                            (score + model.BaseScore(state, word, after), after, f"{text} {word}")
                        )
        ended = [
            (score + model.BaseScore(state, "</s>", kenlm.State()), text)
            for score, state, text in beams[-1]
        ]
        results.append(heapq.nlargest(COUNT, ended))
    return results


def rows(task: Task) -> Iterator[list[str]]:
    train, dev = (task.lists(task.background, source) for source in (task.train, task.dev))
    ours = seconds_of(lambda: task.lists(task.background, task.test))
    theirs = None
    if installed("kenlm"):
        with tempfile.TemporaryDirectory() as folder:
            task.background.export(arpa := Path(folder) / "background.arpa")
            theirs = seconds_of(lambda: python_search(arpa, task))
    yield against("convert kana to 20-best lists", ours, "Python over `kenlm`", theirs)
    untrained = Reranker.untrained(train, "chars").to(task.device)
    lists = untrained.training_tables(train, dev, 2, is_new=True)[1]
    plain = loops.lists_of(lists)
    twins = {"perceptron": loops.perceptron, "msr": loops.sample_risk}
    twins["boosting"] = partial(loops.boosting, scale=base_scale(lists))
    for name, trainer in TRAINERS.items():
        settings = trainer.values[-1], trainer.batch
        ours, theirs = (
            seconds_of(partial(deque, islice(rounds, ROUNDS[name]), 1))
            for rounds in (trainer.rounds(lists, *settings), twins[name](plain, *settings))
        )
        yield against(
            f"{name}: {ROUNDS[name]} rounds on {len(plain):,} lists",
            ours,
            "Python loops",
            theirs,
        )


def main() -> None:
    options = arguments(__doc__)
    table(SPEED, rows(Task(options.data, options.device)))


if __name__ == "__main__":
    main()
