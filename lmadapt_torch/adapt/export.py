"""Writing a model as an ARPA file: static or adapted, cut down to a word list, and pruned."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from lmadapt_torch.adapt.as_backoff import adapted_backoff
from lmadapt_torch.adapt.evidence.note_strength import kind_factor
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.protocols import scoring_protocol
from lmadapt_torch.errors import LmadaptError, notice, suppress_notices
from lmadapt_torch.files import FilePath, open_output
from lmadapt_torch.files.strings import buffers_of, join
from lmadapt_torch.ngram import BackoffModel, Spelling, limit_vocabulary, prune, write_arpa
from lmadapt_torch.tensors import from_host, to_host
from lmadapt_torch.text import SPECIAL_TOKENS, Source, TextEncoder, Vocabulary
from lmadapt_torch.text.diagnosis import oov_cause
from lmadapt_torch.text.word_lists import read_word_list


@dataclass(frozen=True)
class Export:
    encoder: TextEncoder
    spelling: Spelling
    word_list: FilePath | None
    new_words: Path | None  # to write
    threshold: float | None
    max_ngrams: int | None

    def write_static(self, model: BackoffModel, path: Path) -> None:
        if self.new_words is not None:
            raise LmadaptError("--new-words lists the notes' words, so it needs --adapt-to.")
        self._write(model, self.encoder.known, self._listed(self.encoder.known), path)

    def write_adapted(
        self, model: AdaptiveModel, adapt_to: Source, strength: float, path: Path
    ) -> None:
        """Beside a word list, the notes' other words are kept only if they are written out."""
        scoring_protocol(model, "given", has_notes=True)
        notes, encoder = self.encoder.notes(adapt_to)
        assert notes is not None
        if not model.has_cache and encoder.n_words > model.n_words:
            notice("this model has no cache, so it cannot take in the notes' new words.")
        words = encoder.vocabulary if model.has_cache else encoder.known
        notes, listed = notes.oov_to_unk(len(words)), self._listed(words)
        strength *= kind_factor(notes, model.background.log_probs[0], encoder.notes_are_list)
        is_old = np.arange(len(words)) < model.n_words if listed is None else listed[0]
        is_new = (to_host(torch.bincount(notes.words, minlength=len(words))) > 0) & ~is_old
        if listed is not None and self.new_words is not None:
            listed = is_old | is_new, listed[1]
        self._write(
            adapted_backoff(model, model.notes(notes, strength), len(words)), words, listed, path
        )
        if self.new_words is not None:
            with open_output(self.new_words) as file, suppress_notices():
                file.write(
                    buffers_of(join([self.spelling.encoded(words).filter(is_new), ""], "\n"))[
                        0
                    ].data
                )

    def _listed(self, words: Vocabulary) -> tuple[NDArray[np.bool_], str] | None:
        """True [words] for those of the word list, and how that spells <unk>."""
        if self.word_list is None:
            return None
        listed = read_word_list(self.encoder.options.open(self.word_list), words)
        ids, total = (
            words.find(listed.vocabulary.array),
            len(listed.vocabulary) - len(SPECIAL_TOKENS),
        )
        if lacking := int((ids < 0).sum()):
            both = words.concat(listed.vocabulary.array.filter(ids < 0))
            message = (
                f"the model lacks {lacking:,} of the {total:,} words of {self.word_list}. "
                f"{oov_cause(np.ones(lacking, np.int64), both, len(words)) or ''}"
            ).strip()
            if lacking == total:
                raise LmadaptError(message)
            notice(message)
        return np.isin(np.arange(len(words)), ids), listed.unknown

    def _write(
        self,
        model: BackoffModel,
        words: Vocabulary,
        listed: tuple[NDArray[np.bool_], str] | None,
        path: Path,
    ) -> None:
        spelling = self.spelling
        if listed is not None:
            model, words = (
                limit_vocabulary(model, from_host(listed[0], model.device)),
                Vocabulary.of(words.array.filter(listed[0])),
            )
            spelling = replace(spelling, unknown=listed[1])
        write_arpa(prune(model, self.threshold, self.max_ngrams), words, path, spelling)
