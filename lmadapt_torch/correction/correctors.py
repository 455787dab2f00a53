"""The correctors of one call: one for each language and set of notes."""

from collections.abc import Sequence
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.correction.corrector import Corrector
from lmadapt_torch.correction.language import Language, language_of_notes
from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.archive.found import FoundNotes
from lmadapt_torch.notes.preparing import NoteEncoder, Notes, PreparedNotes
from lmadapt_torch.notes.term_index import TermIndex
from lmadapt_torch.search import SearchModel
from lmadapt_torch.search.word_frequencies import WordFrequencies, estimated_model
from lmadapt_torch.text import Documents
from lmadapt_torch.text.languages import language_name, standard_code
from lmadapt_torch.text.scripts import UNSPACED_LANGUAGES

_KEPT = 4
_SENTENCE_WORDS = 5


class Correctors:
    def __init__(
        self,
        notes: Sequence[Documents],
        frequencies: WordFrequencies,
        model: SearchModel | None,
    ) -> None:
        self._notes = notes
        self._frequencies = frequencies
        self._model = model
        self._said: set[str] = set()
        self._background = lru_cache(None)(self._new_background)
        self.usual_language = lru_cache(None)(self._language_of_notes)
        self.of = lru_cache(_KEPT)(self._new_corrector)

    def prepared(
        self,
        language: str,
        notes: Notes,
        ids: pa.Array,
        docs: pa.Array,
        found: Sequence[FoundNotes] = (),
    ) -> PreparedNotes:
        """Prepares the notes of the transcripts with these ids and documents, in one language."""
        background = self._background(language)
        encoder = NoteEncoder(background.encoder, background.static.background)
        return encoder.prepare(notes, ids, docs, found=found, with_words=True)

    def _language_of_notes(self) -> str:
        lines = pa.concat_arrays([string_array([]), *(each.lines for each in self._notes)])
        return language_of_notes(lines, "en")

    def _new_corrector(self, terms: TermIndex, code: str) -> Corrector:
        language = Language(standard_code(code))
        name = language_name(language.code)
        foreign = _language_of_prose(terms, language)
        if language.frequencies is None:
            self._say(f"there are no word frequencies for {name}, so only names are corrected.")
            foreign = foreign or language
        elif foreign is not None:
            self._say(
                f"the notes are in {language_name(foreign.code)} and the transcript is in {name}, "
                "so only names are corrected."
            )
        return Corrector(
            terms, language, self._background(code), model=self._model, foreign=foreign
        )

    def _new_background(self, language: str) -> SearchModel:
        of_words = standard_code(language) not in UNSPACED_LANGUAGES
        found = self._frequencies.search_model(language, of_words)
        return found or estimated_model(self._notes, of_words, self._frequencies.device)

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            notice(message)


def _language_of_prose(terms: TermIndex, spoken: Language) -> Language | None:
    """The language of the notes; None if it is the speech's, or if they have no sentences.

    Foreign prose has none of the language's common words, and so has passed for a list.
    """
    lines = terms.lines.texts.take(terms.own_lines)
    is_long = pc.greater_equal(pc.count_substring(lines, " "), _SENTENCE_WORDS - 1)
    is_prose = pc.or_(is_long, ~terms.lines.is_listed[terms.own_lines])
    found = language_of_notes(lines.filter(is_prose), spoken.code)
    return None if found == spoken.code else Language(found)
