"""What decoding gives: N-best lists, and the best text's words with times and confidences."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from lmadapt_torch.files.paths import content_suffix
from lmadapt_torch.files.strings import split_words, to_numpy
from lmadapt_torch.nbest import Choice, Comparison, Hypotheses, NbestLists, OutputFormat
from lmadapt_torch.nbest.writing import format_of
from lmadapt_torch.search.ctc.passes import Decodes
from lmadapt_torch.search.weights import DecodingWeights
from lmadapt_torch.tensors import from_host, take, to_host
from lmadapt_torch.text import Corpus
from lmadapt_torch.transcript import TimedWord, words_by_id

CONFIDENCE_LIST = 8  # hypotheses, whatever the size of the lists that are kept
_POSTERIOR_SCALE = 0.5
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
    words, offsets = split_words(lists.texts)
    ended = np.insert(to_numpy(words.dictionary_encode().indices) + 1, offsets[1:], 0)
    text = Corpus(from_host(ended), from_host(offsets + np.arange(len(offsets))))
    hypotheses = Hypotheses.of(lists, text, np.array([0, len(lists)]))
    posteriors = hypotheses.log_posteriors(hypotheses.scores["score"] * _POSTERIOR_SCALE).exp()
    by_token = to_host(take(hypotheses.networks.posteriors(posteriors), hypotheses.networks.arcs))
    is_best = np.isin(np.arange(len(lists.texts)), lists.offsets).repeat(np.diff(offsets))
    order = np.argsort(found.word_utterances, kind="stable")
    firsts, lasts, log_probs = (column[order] for column in found.times)
    confidences = by_token[ended > 0][is_best].clip(max=1) * np.exp(_ACOUSTIC_SCALE * log_probs)
    columns = [
        words.filter(is_best),
        (firsts / frame_rate).round(3),
        ((lasts + 1) / frame_rate).round(3),
        confidences.round(3),
    ]
    structs = pa.StructArray.from_arrays(columns, TimedWord._fields)
    return pa.LargeListArray.from_arrays(
        np.searchsorted(found.word_utterances[order], np.arange(len(ids) + 1)), structs
    )


@dataclass(frozen=True, repr=False, eq=False)
class Decoded(Choice):
    """`changed` counts the utterances whose text is not the greedy one."""

    weights: DecodingWeights
    protocol: str
    greedy_texts: pa.Array  # [utterances]
    _timed: Callable[[], pa.Array]

    @cached_property
    def words(self) -> dict[str, list[TimedWord]]:
        """The words of each utterance's best text, by its id."""
        return words_by_id(self.lists.ids, self.word_lists)

    @property
    def greedy_wer(self) -> float | None:
        return self._percent("greedy")

    @property
    def static_wer(self) -> float | None:
        return self._percent("static")

    @property
    def wer(self) -> float | None:
        return self._percent("decoded")

    @property
    def oracle_wer(self) -> float | None:
        return self._percent("oracle")

    @property
    def against_static(self) -> Comparison | None:
        return self._against("decoded", "static")

    def as_table(self, format: str) -> pa.Table:
        table = self.lists.as_table()
        return (
            table if format in ("kaldi", "trn") else table.append_column("words", self.word_lists)
        )

    def as_dict(self) -> dict[str, Any]:
        summary = self._summary(("greedy_wer", "static_wer", "wer", "oracle_wer", "against_static"))
        return {"protocol": self.protocol, **summary, "weights": self.weights.model_dump()}

    def __repr__(self) -> str:
        test = None if self.protocol == "static" else self.against_static
        return self._lines({"against static": test, "protocol": self.protocol})

    def _format_of(self, path: Path) -> OutputFormat:
        return "ctm" if content_suffix(path) == ".ctm" else format_of(path)

    @cached_property
    def word_lists(self) -> pa.Array:
        """`words` as an Arrow column."""
        return self._timed()
