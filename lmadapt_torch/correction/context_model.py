"""The adapted n-gram model's view of each candidate, in the words around it."""

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.adapt import interpolate
from lmadapt_torch.correction.candidates import Candidates
from lmadapt_torch.correction.passage import Spans, words_in_turn
from lmadapt_torch.errors import LmadaptError, suppress_notices
from lmadapt_torch.files.strings import join_rows
from lmadapt_torch.notes.preparing import NoteEncoder
from lmadapt_torch.notes.spelling import orthography_of
from lmadapt_torch.notes.terms import UNKNOWN_LOG_PROB
from lmadapt_torch.search import SearchModel
from lmadapt_torch.tensors import batch_size, segment_sum, slices, take, to_host
from lmadapt_torch.text import END, Corpus, Documents
from lmadapt_torch.text.words import Gap

_MARGIN = 2  # words on each side
_BATCH_WINDOWS = 1 << 13


class ContextModel:
    """A model under the protocol `given`, with one transcript's notes."""

    def __init__(self, model: SearchModel, notes: pa.Array) -> None:
        """`notes` are lines."""
        self._model = model.adaptive()
        if "given" not in self._model.mixers:
            raise LmadaptError("to correct, train this model with 'given' among its protocols.")
        orthography = orthography_of(model.encoder.known, model.encoder.tokenizer)
        self._encoder = NoteEncoder(model.encoder, model.static.background, orthography)
        text = self._encoded(Documents(notes, np.array([len(notes)]), {}, "the notes"))
        self._notes = self._model.notes(text)
        self._inferred = self._model.infer(self._notes.known)

    def gains(self, found: Candidates) -> Tensor:
        """The log probability [candidates] with the term, less that with the span."""
        text = found.text
        written = found.lexicon.written
        spans = found.spans
        lines = (text.gaps == Gap.BREAK).cumsum(0)
        own = take(lines, spans.firsts)
        firsts = torch.searchsorted(lines, own).maximum(spans.firsts - _MARGIN)
        ends = torch.searchsorted(lines, own, right=True).minimum(spans.ends + _MARGIN)
        before = Spans(firsts, spans.firsts - firsts)
        after = Spans(spans.ends, ends - spans.ends)
        terms = Spans(found.terms.firsts + len(text), found.terms.sizes)

        vocabulary = pa.concat_arrays([text.words.vocabulary, written.words.vocabulary])
        ids = np.append(text.words.ids, written.words.ids + len(text.words.vocabulary))

        def log_probs(middle: Spans) -> Tensor:
            places, offsets = map(to_host, words_in_turn([before, middle, after]))
            windows = join_rows(vocabulary.take(ids[places]), offsets)
            parts = slices(len(windows), batch_size(text.device, _BATCH_WINDOWS))
            return torch.cat([self._log_probs(windows[part]) for part in parts])

        return log_probs(terms) - log_probs(spans)

    def _log_probs(self, windows: pa.Array) -> Tensor:
        text = self._encoded(Documents.of_lines(windows, "the transcript"))
        mixed = interpolate(
            model=self._model,
            mixer=self._model.mixers["given"],
            evidence=self._notes.evidence(text.documents),
            queries=self._model.queries(text),
            inferred=self._inferred,
        )
        log_probs = mixed.log_probs.masked_fill(~mixed.predictable, UNKNOWN_LOG_PROB)
        return segment_sum(text.documents, log_probs * (text.words != END), len(windows))

    def _encoded(self, documents: Documents) -> Corpus:
        with suppress_notices():
            return self._encoder.encode(documents)
