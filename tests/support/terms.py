"""Notes, prepared against a small model of English word frequencies."""

from functools import cache

import pytest
import torch

from lmadapt_torch.correction import with_audio
from lmadapt_torch.correction.caution import Caution
from lmadapt_torch.correction.corrector import Corrector
from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.safety import Safety
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.search.notes import NoteEncoder
from lmadapt_torch.speech import WordFrequencies
from lmadapt_torch.text.notes.spelling import orthography_of
from lmadapt_torch.transcript import TimedText, TimedWord
from lmadapt_torch.transcript.revisions import Revision
from lmadapt_torch.transcript.term_index import split
from lmadapt_torch.transcript.written_forms import written_matches


@cache
def _model(language):
    pytest.importorskip("wordfreq")
    return WordFrequencies(torch.device("cpu")).search_model(language, language != "zh")


def term_index(source, language="en"):
    """`source` is a text, or paths."""
    model = _model(language)
    orthography = orthography_of(model.encoder.known, model.encoder.tokenizer)
    notes = model.encoder.read_notes([source] if isinstance(source, str) else source)
    encoder = NoteEncoder(model.encoder, model.static.background, orthography)
    ids = string_array(["x"])
    return encoder.prepare(notes, None, ids, ids, with_words=True).terms_of(0)


def corrector(notes, language="en", model=None):
    own = model and model._search({}, 1, None)
    return Corrector(term_index(notes, language), Language(language), _model(language), model=own)


def merged(first, second, index, language="en", **caution):
    """The first pass, with the terms of the second as the notes write them."""
    found = with_audio.merged(first, second, Safety(index, Language(language)), Caution(**caution))
    revision = Revision(first).revised(list(found))
    return revision.revised(list(written_matches(revision.text.text, index)))


def timed(text, confidence=0.5):
    """A word, or a Chinese character, takes a second."""
    words = text.split() if " " in text else [text[each.start : each.end] for each in split(text)]
    return TimedText(text, tuple(TimedWord(w, n, n + 1, confidence) for n, w in enumerate(words)))
