"""Scoring a user's text under one protocol: word scores, perplexity and prediction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.adapt import (
    AdaptedProtocol,
    AdaptiveModel,
    FragmentModel,
    checked_strength,
    kind_factor,
    next_log_probs,
    score,
    scoring_protocol,
    topic_labels,
)
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.corpora.options import Reading
from lmadapt_torch.corpora.sources import Source, source_items, source_name
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.ngram import sums_to_one
from lmadapt_torch.notes.spelling import notes_as_one
from lmadapt_torch.tasks.evaluate.perplexity import Evaluation, evaluate, write_report
from lmadapt_torch.tasks.evaluate.scores import WordScores, row_sums
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.tasks.reports.gains import Gains
from lmadapt_torch.tensors import from_host, map_ahead, segment_ids, take
from lmadapt_torch.text import END, Corpus
from lmadapt_torch.text.diagnosis import check_oov_rate
from lmadapt_torch.text.documents import INLINE, Documents
from lmadapt_torch.text.overlap import check_overlap
from lmadapt_torch.text.token_ids import (
    StagedText,
    empty_corpus,
    encode_bytes,
    with_empty_sentences,
)

_FEW_LINES = 100  # of given strings; a diagnosis of so few would cost more than scoring them


@dataclass(frozen=True)
class Scoring:
    model: AdaptiveModel
    protocol: AdaptedProtocol | None  # None for `static`
    encoder: TextEncoder  # it has met the new words of the notes
    notes: Corpus | None
    strength: float

    @staticmethod
    def of(
        model: TrainedModel,
        protocol: str | None,
        adapt_to: Source | None,
        strength: float,
        reading: Reading,
    ) -> "Scoring":
        encoder = model.encoder(reading)
        if protocol == "labels":
            protocol = "self"
            encoder = replace(encoder, topic_names=topic_labels(model.core).array)
        chosen = scoring_protocol(model.core, protocol, adapt_to is not None)
        strength = checked_strength(strength, adapt_to is not None)
        if chosen is None:
            return Scoring(model.core, None, replace(encoder, tags=None), None, strength)
        notes = None
        if adapt_to is not None:
            notes, encoder, is_list = notes_as_one(encoder, adapt_to)
            strength *= kind_factor(notes, model.adaptive.background.log_probs[0], is_list)
        return Scoring(model.adaptive, chosen, encoder, notes, strength)

    def score_words(
        self, source: Source, *, per_line: bool = False, bos: bool = True, eos: bool = True
    ) -> WordScores:
        """Scores each word. With `per_line`, a line without words is an empty sentence."""
        return self._word_scores(self._reader(per_line).read(source), per_line, bos, eos)

    def score_in_batches(
        self, source: Source, *, per_line: bool = False, bos: bool = True, eos: bool = True
    ) -> Iterator[Tensor]:
        """Sentences' log probabilities. Under a static model only a batch of text is ever held."""
        items = source_items(source)
        if self.protocol is not None or source_name(items) is INLINE:
            yield self.score_words(items, per_line=per_line, bos=bos, eos=eos).by_sentence()
            return
        name = source_name(items)
        encoder = self._reader(per_line)
        is_first = True

        def scored(staged: StagedText) -> Tensor | None:
            nonlocal is_first
            text, seen = encode_bytes(staged, encoder.known, encoder.device, exact=encoder.exact)
            if per_line:
                text = with_empty_sentences(text)
            elif not len(text):
                return None
            if is_first:
                check_oov_rate(text, seen, len(encoder.known), name)
            is_first = False
            log_probs = self._log_probs(text, bos)
            if not eos:
                log_probs.masked_fill_(text.words == END, 0)
            return row_sums(log_probs, text.offsets if per_line else text.sentence_offsets)

        batches = encoder.read_in_batches(items, per_line=per_line)
        results = map_ahead(scored, batches, self.model.device)
        yield from (each for each in results if each is not None)
        if is_first:
            raise empty_corpus(name)

    def _reader(self, per_line: bool) -> TextEncoder:
        options = replace(self.encoder.options, blank_lines=True)
        return replace(self.encoder, options=options) if per_line else self.encoder

    def _word_scores(
        self, documents: Documents, per_line: bool, bos: bool, eos: bool
    ) -> WordScores:
        few = documents.inline and len(documents.lines) < _FEW_LINES
        encode = self.encoder.encode if few else self.encoder.checked
        if per_line:
            text, encoder = encode(
                replace(documents, lengths=np.ones(len(documents.lines), np.int64)), keep_empty=True
            )
            lines = from_host(documents.offsets, text.device)
            rows = text.offsets
            owners = segment_ids(lines)
            text = replace(text, offsets=take(rows, lines))
        else:
            text, encoder = encode(documents, keep_empty=documents.inline)
            rows = text.sentence_offsets
            owners = torch.searchsorted(text.offsets, rows[:-1].contiguous(), right=True) - 1
        scores = WordScores(
            log_probs=self._log_probs(text, bos),
            _text=text,
            _rows=rows,
            _owners=owners,
            _vocabulary=encoder.vocabulary,
            _n_known=self.model.n_words,
            _names=documents.names(),
        )
        return scores if eos else scores.without_ends()

    def _log_probs(self, text: Corpus, bos: bool) -> Tensor:
        if self.protocol is not None:
            return score(
                self.model if bos else FragmentModel.of(self.model),
                text,
                self.protocol,
                self.notes,
                self.strength,
            )
        if bos:
            return self.model.background.score(text.oov_to_unk(self.model.n_words))
        return FragmentModel.of(self.model).static_log_probs(text)

    def evaluate(
        self,
        source: Source,
        training_hashes: Tensor | None,
        report: Path | None,
        *,
        from_arpa: bool,
    ) -> Evaluation:
        """`training_hashes` are the `sentence_hashes` of the training corpus, if known."""
        documents = self.encoder.read(source)
        text, encoder = self.encoder.checked(documents)
        if training_hashes is not None:
            check_overlap(text.oov_to_unk(self.model.n_words), training_hashes, documents.name)
        if self.protocol == "causal" and text.n_documents >= len(text.sentence_offsets) - 1:
            notice("adaptation has little to go on, as no document has more than one sentence.")
        gains = Gains.of_text(self.model, text, self.protocol, self.notes, self.strength)
        result = evaluate(self.model, gains, self.protocol or "static")
        if from_arpa and not self.model.background.index.can_list:
            notice("a probing file cannot be checked for probabilities that sum to 1.")
        elif from_arpa and self.protocol is None:
            result = replace(result, sums_to_one=sums_to_one(self.model.background))
        if report is not None:
            title = f"Perplexity on {documents.name}"
            write_report(report, title, result, gains, encoder.vocabulary, documents.names())
        return result

    def next_log_probs(self, contexts: Sequence[str]) -> Tensor:
        model = self.model
        known = None
        if self.protocol == "self":
            name = "self" if self.encoder.topic_names is None else "labels"
            raise LmadaptError(
                f"the protocol '{name}' needs a whole document, so it cannot predict."
            )
        if self.protocol is not None:
            known = (
                model.initial_state()
                if self.notes is None
                else model.notes(self.notes, self.strength)
            )
        return next_log_probs(model, self.encoder, contexts, known, model.n_words)
