"""What decoding gives: N-best lists, and the best text's words with times and confidences."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.files.paths import content_suffix
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.limits import Unit
from lmadapt_torch.nbest import OutputFormat
from lmadapt_torch.nbest.lists import format_of
from lmadapt_torch.notes.preparing import PreparedNotes
from lmadapt_torch.notes.written_forms import as_written
from lmadapt_torch.search.weights import DecodingWeights
from lmadapt_torch.tasks.reports.utterances import UtterancePage
from lmadapt_torch.tasks.results import AdaptedChoice
from lmadapt_torch.transcript import TimedText, TimedWord, word_column, words_by_id


@dataclass(frozen=True, repr=False, eq=False)
class Decoded(AdaptedChoice):
    """`changed` counts the utterances whose text is not the greedy one."""

    weights: DecodingWeights
    greedy_texts: pa.Array  # [utterances]
    _timed: Callable[[], pa.Array]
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

    def _format_of(self, path: Path) -> OutputFormat:
        return "ctm" if content_suffix(path) == ".ctm" else format_of(path)

    @cached_property
    def word_lists(self) -> pa.Array:
        """`words` as an Arrow column."""
        return self._timed()


def with_written_terms(decoded: Decoded, notes: PreparedNotes) -> Decoded:
    """Rewrites each best text and its words. The error rates stay those of the labels' spelling."""
    texts = []
    for number, (name, text) in enumerate(decoded.best.items()):
        timed = TimedText(text, tuple(decoded.words[name]))
        terms = notes.terms_of(number)
        texts.append(timed if terms is None else as_written(timed, terms))
    lists = decoded.lists
    is_best = pa.array(np.isin(np.arange(len(lists.texts)), lists.offsets))
    written = pc.replace_with_mask(lists.texts, is_best, string_array(each.text for each in texts))
    words = word_column(each.words for each in texts)
    return replace(decoded, lists=replace(lists, texts=written), _timed=lambda: words)


def write_decoding_report(path: Path, result: Decoded, unit: Unit, device: torch.device) -> None:
    documents = first_seen_codes(result.lists.docs.fill_null("\0"))
    order = np.argsort(documents, kind="stable")
    offsets = np.append(0, np.bincount(documents).cumsum())
    page = UtterancePage(
        result.reordered(order), result.greedy_texts.take(order), offsets, unit, device
    )
    shown = page.shown()
    columns = page.documents(shown, page.utterances(shown))
    page.write(path, f"Decoding {result.lists.name}", ("greedy", "decoded"), columns, None)
