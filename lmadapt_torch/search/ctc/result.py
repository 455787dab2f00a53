"""What decoding gives: N-best lists, and the best text's words with times and confidences."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from lmadapt_torch.archive.found import Retrieved, retrieved_records, retrieved_summary
from lmadapt_torch.files.paths import content_suffix
from lmadapt_torch.files.strings import split_words
from lmadapt_torch.nbest import NbestLists, OutputFormat
from lmadapt_torch.nbest.adapted_choice import AdaptedChoice
from lmadapt_torch.nbest.hypotheses import best_word_posteriors
from lmadapt_torch.nbest.writing import format_of
from lmadapt_torch.search.ctc.passes import Decodes
from lmadapt_torch.search.weights import DecodingWeights
from lmadapt_torch.transcript import TimedWord, words_by_id

CONFIDENCE_LIST = 8  # hypotheses, whatever the size of the lists that are kept
POSTERIOR_SCALE = 0.5
_ACOUSTIC_SCALE = 0.08


def lists_of(found: Decodes, name: str, ids: pa.Array, count: int) -> NbestLists:
    scores = {"score": found.acoustic + found.language, "am": found.acoustic, "lm": found.language}
    order = np.argsort(found.utterances, kind="stable")
    ranks = np.arange(len(order)) - np.searchsorted(
        found.utterances[order], found.utterances[order]
    )
    kept = order[ranks < count]
    ranks = ranks[ranks < count]
    scores = {key: values[kept] for key, values in scores.items()}
    return NbestLists.of(
        name, ids, found.utterances[kept], found.texts.take(kept), scores, ranks.astype(float)
    )


def timed_words(found: Decodes, ids: pa.Array, frame_rate: float) -> pa.Array:
    """For each utterance, a list of structs like `TimedWord`.

    The confidence is the word's posterior in the confusion network of the best hypotheses, times a
    power of its labels' probability, which tells of doubts that so short a list does not show.
    """
    lists = lists_of(found, "", ids, CONFIDENCE_LIST)
    order = np.argsort(found.word_utterances, kind="stable")
    firsts, lasts, log_probs = (column[order] for column in found.times)
    confidences = best_word_posteriors(lists, POSTERIOR_SCALE) * np.exp(_ACOUSTIC_SCALE * log_probs)
    columns = [
        split_words(lists.best)[0],
        (firsts / frame_rate).round(3),
        ((lasts + 1) / frame_rate).round(3),
        confidences.round(3),
    ]
    structs = pa.StructArray.from_arrays(columns, TimedWord._fields)
    return pa.LargeListArray.from_arrays(
        np.searchsorted(found.word_utterances[order], np.arange(len(ids) + 1)), structs
    )


@dataclass(frozen=True, repr=False, eq=False)
class Decoded(AdaptedChoice):
    """`changed` counts the utterances whose text is not the greedy one."""

    weights: DecodingWeights
    protocol: str
    greedy_texts: pa.Array  # [utterances]
    _timed: Callable[[], pa.Array]
    retrieved: Retrieved | None = None  # if there was an archive
    _FIRST = "greedy"
    _FINAL = "decoded"

    @cached_property
    def words(self) -> dict[str, list[TimedWord]]:
        """The words of each utterance's best text, by its id."""
        return words_by_id(self.lists.ids, self.word_lists)

    @property
    def greedy_wer(self) -> float | None:
        return self._percent("greedy")

    def as_table(self, format: str) -> pa.Table:
        table = self.lists.as_table()
        return (
            table if format in ("kaldi", "trn") else table.append_column("words", self.word_lists)
        )

    def as_dict(self) -> dict[str, Any]:
        return self._record(
            {"weights": self.weights.model_dump(), **retrieved_records(self.retrieved)}
        )

    def __repr__(self) -> str:
        return self._described(retrieved_summary(self.retrieved))

    def _format_of(self, path: Path) -> OutputFormat:
        return "ctm" if content_suffix(path) == ".ctm" else format_of(path)

    @cached_property
    def word_lists(self) -> pa.Array:
        """`words` as an Arrow column."""
        return self._timed()
