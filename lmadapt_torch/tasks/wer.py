"""An output's errors under a normaliser, and apart on the terms of some notes."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError, check_choice, import_extra, notice, suppress_notices
from lmadapt_torch.files.strings import (
    lower_case,
    normalise_text,
    remove_spaces,
    split_words,
    string_array,
    to_numpy,
)
from lmadapt_torch.limits import Unit
from lmadapt_torch.notes.cleaning import BROKEN, sentences_of
from lmadapt_torch.notes.kinds import given_kinds
from lmadapt_torch.notes.note_lines import has_short_lines
from lmadapt_torch.text import Documents
from lmadapt_torch.text.languages import standard_code, written_language
from lmadapt_torch.transcript.pairing import Pairs
from lmadapt_torch.transcript.scoring.breakdown import (
    TermErrors,
    Tokens,
    term_errors,
    within_terms,
    writing_errors,
)
from lmadapt_torch.transcript.scoring.error_rates import (
    ErrorRate,
    cases_differ,
    normalise_transcripts,
    split_units,
    transcript_errors,
)

Normaliser = Literal["basic", "whisper"]

_RARE_ZIPF = 3.8  # about six times in a million words
_SPELLINGS = "openai/whisper-small", "normalizer.json"  # British spellings, and their American


def measured(
    pairs: Pairs,
    *,
    unit: Unit,
    normaliser: Normaliser | None,
    notes: Documents | None,
    language: str | None,
    writing: bool,
    device: torch.device,
) -> ErrorRate:
    check_choice(normaliser, Normaliser, "the normaliser")
    normalised = whisper_normalised if normaliser == "whisper" else normalise_transcripts
    scored = pairs
    if normaliser == "whisper":
        scored = Pairs(normalised(pairs.references), normalised(pairs.outputs), False)
    rate = transcript_errors(scored, unit, normaliser is not None, device)
    if rate.has_alternatives and (writing or notes is not None):
        raise LmadaptError("references with alternatives allow neither --terms nor --writing.")
    if writing:
        rate = replace(rate, writing=writing_errors(pairs.references, pairs.outputs, device))
    if notes is None:
        return rate

    texts = [normalise_text(scored.references), normalise_text(scored.outputs)]
    with suppress_notices():  # counting the errors has said so
        if normaliser is not None:
            texts = list(map(normalise_transcripts, texts))
        elif cases_differ(*texts):
            texts = list(map(lower_case, texts))
    terms = _terms(notes, unit, normalised, language or written_language(texts[0]))
    found = _term_errors(texts[0], texts[1], terms, unit, device)
    if not found.length:
        notice(f"the references have none of the {len(terms):,} term(s) of {notes.name}.")
    return replace(rate, terms=found)


def whisper_normalised(texts: pa.Array) -> pa.Array:
    """The texts after Whisper's English normaliser.

    That puts numbers in digits, spells as Americans do, and expands contractions.
    """
    return string_array(map(_whisper_normaliser(), texts.to_pylist()))


@cache
def _whisper_normaliser() -> Callable[[str], str]:
    job = "Whisper's normaliser"
    module = import_extra("transformers.models.whisper.english_normalizer", "audio", job)
    hub = import_extra("huggingface_hub", "audio", job)
    try:
        path = hub.try_to_load_from_cache(*_SPELLINGS)
        spellings = Path(path if isinstance(path, str) else hub.hf_hub_download(*_SPELLINGS))
    except Exception as error:  # the hub's library raises many kinds
        raise LmadaptError(
            f"{job} needs the file {_SPELLINGS[1]} of {_SPELLINGS[0]}, which cannot be fetched: "
            f"{str(error)[:120]}"
        ) from error
    normaliser: Callable[[str], str] = module.EnglishTextNormalizer(
        json.loads(spellings.read_bytes())
    )
    return normaliser


def _terms(
    notes: Documents, unit: Unit, normalised: Callable[[pa.Array], pa.Array], language: str
) -> pa.Array:
    """The notes' rare words, and all those of a file that is marked as a list.

    Characters have no words to look up, so there each line of any list is a term.
    """
    notes = sentences_of(notes, np.ones(len(notes.lengths), bool))
    lines = normalise_transcripts(normalised(pc.replace_substring(notes.lines, BROKEN, "")))
    if unit == "chars":
        is_list = given_kinds(notes, has_short_lines(notes))
        return remove_spaces(lines.filter(is_list.repeat(notes.lengths))).unique()
    is_marked = given_kinds(notes, np.zeros(len(notes.lengths), bool)).repeat(notes.lengths)
    listed = split_words(lines.filter(is_marked))[0]
    words = split_words(lines.filter(~is_marked))[0].unique()
    words = words.filter(pc.match_substring_regex(words, r"\pL"))
    return pa.concat_arrays([listed, words.filter(_is_rare(words, language))]).unique()


def _is_rare(words: pa.Array, language: str) -> NDArray[np.bool_]:
    if not len(words):
        return np.zeros(0, bool)
    wordfreq = import_extra("wordfreq", "notes", "--terms")
    code = standard_code(language)
    if code not in wordfreq.available_languages():
        raise LmadaptError(
            f"there are no word frequencies for '{language}' to tell terms by. Give --term-list."
        )
    frequencies = wordfreq.get_frequency_dict(code)
    probabilities = np.array([frequencies.get(word, 0) for word in words.to_pylist()])
    return probabilities < 10 ** (_RARE_ZIPF - 9) * (1 - 1e-6)


def _term_errors(
    references: pa.Array, outputs: pa.Array, terms: pa.Array, unit: Unit, device: torch.device
) -> TermErrors:
    def are_terms(tokens: Tokens) -> NDArray[np.bool_]:
        if unit == "chars":
            return within_terms(tokens._replace(values=lower_case(tokens.values)), terms)
        return to_numpy(pc.is_in(normalise_transcripts(tokens.values), terms))

    reference, output = (Tokens(*split_units(texts, unit)) for texts in (references, outputs))
    return term_errors(reference, output, (are_terms(reference), are_terms(output)), device)
