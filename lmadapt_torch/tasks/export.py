"""Writing a model as an ARPA file: static or adapted, cut down to a word list, and pruned."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.adapt import kind_factor, placed
from lmadapt_torch.adapt.as_backoff import adapted_backoff
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.protocols import scoring_protocol
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.errors import LmadaptError, logger, notice, suppress_notices
from lmadapt_torch.files import FilePath, check_output, checked_output, open_output
from lmadapt_torch.files.lines import is_duplicate
from lmadapt_torch.files.strings import buffers_of, join, regex_escaped, to_numpy
from lmadapt_torch.ngram import (
    BackoffModel,
    Spelling,
    check_arpa_name,
    limit_vocabulary,
    prune,
    write_arpa,
)
from lmadapt_torch.notes.spelling import notes_as_one
from lmadapt_torch.search import LabelSource, read_labels
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.search.scorer.units import match_units
from lmadapt_torch.tasks.inputs import Request
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.tensors import choose_device, from_host, to_host
from lmadapt_torch.text import SPECIAL_TOKENS, Tokenizer, Vocabulary
from lmadapt_torch.text.diagnosis import oov_cause
from lmadapt_torch.text.scripts import in_case, letter_case
from lmadapt_torch.text.word_lists import read_word_list


@dataclass(frozen=True, kw_only=True)
class ExportRequest(Request):
    prune: float | None = None
    max_ngrams: int | None = None
    vocabulary: FilePath | None = None  # a word list
    new_words: FilePath | None = None  # to write
    labels: LabelSource | None = None


def run_export(model: TrainedModel, path: Path, request: ExportRequest) -> None:
    check_output(path)
    check_arpa_name(path)
    checked_output(request.new_words)
    model.core.background.index.check_listable()
    if model.core.background.is_split:  # Exporting takes whole tables.
        model = placed(model, choose_device("cpu"))
    respell = None
    if request.labels is not None:
        labels = read_labels(request.labels, None, request.encoding)
        unigrams = model.core.background.log_probs[0]
        respell = respelling(labels, model.vocabulary, model.tokenizer, unigrams)
    export = _Export(request, model.encoder(request.reading), model.spelling, respell)
    if request.adapt_to is None:
        export.write_static(model.normalised_background(), path)
    else:
        export.write_adapted(model.adaptive, request.adapt_to, path)


@dataclass(frozen=True)
class _Export:
    request: ExportRequest
    encoder: TextEncoder
    spelling: Spelling
    respell: Callable[[pa.Array], pa.Array] | None  # It gives null for a word to leave out.

    def write_static(self, model: BackoffModel, path: Path) -> None:
        if self.request.new_words is not None:
            raise LmadaptError("--new-words lists the notes' words, so it needs --adapt-to.")
        spelled = self._spelled(self.encoder.known.array)
        self._write(model, spelled, self._listed(self.encoder.known, spelled), path)

    def write_adapted(self, model: AdaptiveModel, adapt_to: Source, path: Path) -> None:
        """Beside a word list, the notes' other words are kept only if they are written out."""
        scoring_protocol(model, "given", has_notes=True)
        notes, encoder, is_list = notes_as_one(self.encoder, adapt_to)
        if not model.has_cache and encoder.n_words > model.n_words:
            notice("this model has no cache, so it cannot take in the notes' new words.")
        words = encoder.vocabulary if model.has_cache else encoder.known
        notes = notes.oov_to_unk(len(words))
        spelled = self._spelled(words.array)
        listed = self._listed(words, spelled)
        strength = self.request.notes_strength
        strength *= kind_factor(notes, model.background.log_probs[0], is_list)
        is_old = np.arange(len(words)) < model.n_words if listed is None else listed[0]
        is_new = (to_host(torch.bincount(notes.words, minlength=len(words))) > 0) & ~is_old
        if listed is not None and self.request.new_words is not None:
            listed = is_old | is_new, listed[1]
        adapted = adapted_backoff(model, model.notes(notes, strength), len(words))
        self._write(adapted, spelled, listed, path)
        if self.request.new_words is not None:
            new = spelled.filter(is_new).drop_null().unique()
            with open_output(Path(self.request.new_words)) as file, suppress_notices():
                encoded = self.spelling.encoded(Vocabulary.special_tokens().concat(new))
                file.write(buffers_of(join([encoded[len(SPECIAL_TOKENS) :], ""], "\n"))[0].data)

    def _spelled(self, words: pa.Array) -> pa.Array:
        return words if self.respell is None else self.respell(words)

    def _listed(self, words: Vocabulary, spelled: pa.Array) -> tuple[NDArray[np.bool_], str] | None:
        """True [words] for those of the word list, and how that spells <unk>."""
        if self.request.vocabulary is None:
            return None
        words = words if self.respell is None else Vocabulary.of(spelled.drop_null().unique())
        listed = read_word_list(self.encoder.options.open(self.request.vocabulary), words)
        ids = words.find(listed.vocabulary.array)
        total = len(listed.vocabulary) - len(SPECIAL_TOKENS)
        if lacking := int((ids < 0).sum()):
            both = words.concat(listed.vocabulary.array.filter(ids < 0))
            message = (
                f"the model lacks {lacking:,} of the {total:,} words of {self.request.vocabulary}. "
                f"{oov_cause(np.ones(lacking, np.int64), both, len(words)) or ''}"
            ).strip()
            if lacking == total:
                raise LmadaptError(message)
            notice(message)
        return to_numpy(pc.is_in(spelled, words.array.take(ids[ids >= 0]))), listed.unknown

    def _write(
        self,
        model: BackoffModel,
        spelled: pa.Array,
        listed: tuple[NDArray[np.bool_], str] | None,
        path: Path,
    ) -> None:
        kept, unknown = listed or (np.ones(len(spelled), bool), self.spelling.unknown)
        if self.respell is not None:
            kept = kept & _one_of_each_spelling(spelled, to_host(model.log_probs[0]))
        if listed is not None or not kept.all():
            model = limit_vocabulary(model, from_host(kept, model.device))
        words = Vocabulary.of(spelled if kept.all() else spelled.filter(kept))
        model = prune(model, self.request.prune, self.request.max_ngrams)
        write_arpa(model, words, path, replace(self.spelling, unknown=unknown))
        summary = f"wrote {path}: {len(words):,} words and {sum(model.index.sizes):,} n-grams"
        if (case := letter_case(words.array)) is not None:
            summary += f", in {case} case"
            if self.respell is None:
                summary += ". If a recogniser's labels are not, give --labels"
        logger.info(f"{summary}.")


def _one_of_each_spelling(spelled: pa.Array, log_probs: NDArray[np.float32]) -> NDArray[np.bool_]:
    """True [words] for the likeliest of those that are spelled alike, if they can be spelled."""
    order = np.argsort(-log_probs, kind="stable")
    is_first = np.empty(len(order), bool)
    is_first[order] = ~is_duplicate(spelled.fill_null("").take(order))
    is_spelled = to_numpy(spelled.is_valid())
    if unspellable := int((~is_spelled).sum()):
        notice(f"{unspellable:,} word(s) are left out, because the labels cannot write them.")
    if repeated := int((is_spelled & ~is_first).sum()):
        notice(
            f"{repeated:,} word(s) differ from a likelier one only in letter case, and are left "
            "out with their n-grams. A model that is trained in one case will do better."
        )
    is_first &= is_spelled
    return is_first


def respelling(
    labels: Labels, vocabulary: Vocabulary, tokenizer: Tokenizer, unigrams: Tensor
) -> Callable[[pa.Array], pa.Array]:
    """A function from tokens to their new spellings. It raises if the labels suit few of them."""
    units = match_units(labels, vocabulary, tokenizer, unigrams)
    return partial(_respelled, labels, units.kind == "words")


def _respelled(labels: Labels, are_words: bool, tokens: pa.Array) -> pa.Array:
    """The words in the labels' letter case, and null for a word that they cannot write.

    Tags such as <noise> and [laughter] stay as they are.
    """
    converted = in_case(labels.case, tokens)
    if are_words and labels.letters is not None:
        fits = pc.match_substring_regex(converted, f"^[{regex_escaped(sorted(labels.letters))}]+$")
        converted = pc.if_else(fits, converted, None)
    return pc.if_else(pc.match_substring_regex(tokens, r"^(<.+>|\[.+\])$"), tokens, converted)
