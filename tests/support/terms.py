"""Notes, prepared against a small model of English word frequencies."""

from functools import cache

import pytest
import torch

from lmadapt_torch.correction import with_audio
from lmadapt_torch.correction.corrector import Corrector
from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.safety import Caution, Safety
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.preparing import NoteEncoder, Notes
from lmadapt_torch.notes.reading import read_notes
from lmadapt_torch.notes.spelling import orthography_of
from lmadapt_torch.notes.term_index import keyed_words
from lmadapt_torch.notes.written_forms import Revision, written_matches
from lmadapt_torch.search.word_frequencies import WordFrequencies
from lmadapt_torch.transcript import TimedText, TimedWord


@cache
def _model(language):
    pytest.importorskip("wordfreq")
    return WordFrequencies(torch.device("cpu")).search_model(language, language != "zh")


def term_index(source, language="en"):
    """`source` is a text, or paths."""
    model = _model(language)
    orthography = orthography_of(model.encoder.known, model.encoder.tokenizer)
    notes = read_notes([source] if isinstance(source, str) else source, model.encoder.options)
    encoder = NoteEncoder(model.encoder, model.static.background, orthography)
    ids = string_array(["x"])
    return encoder.prepare(Notes(notes), ids, ids, with_words=True).terms_of(0)


def corrector(notes, language="en", model=None):
    own = model and model.search_model({})
    return Corrector(term_index(notes, language), Language(language), _model(language), model=own)


def merged(first, second, index, language="en", **caution):
    """The first pass, with the terms of the second as the notes write them."""
    found = with_audio.merged(first, second, Safety(index, Language(language)), Caution(**caution))
    revision = Revision(first).revised(list(found))
    return revision.revised(list(written_matches(revision.text.text, index)))


def timed(text, confidence=0.5):
    """A word, or a Chinese character, takes a second."""
    words = (
        text.split() if " " in text else [text[each.start : each.end] for each in keyed_words(text)]
    )
    return TimedText(text, tuple(TimedWord(w, n, n + 1, confidence) for n, w in enumerate(words)))
