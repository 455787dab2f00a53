"""The notes as written, a sentence or a term to a line, with what each line can show."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.strings import collapse_spaces, to_numpy
from lmadapt_torch.notes.cleaning import BROKEN, sentences_of
from lmadapt_torch.notes.kinds import FILE_FIELD, KIND_FIELD, LIST, SOUNDS_FIELD
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.scripts import UNSPACED

_HAS_HEADINGS = r"(?i)\.(?:md|markdown|x?html?|pptx|docx|pdf|tex)(?:\.\w+)?$"
_TABLE = r"(?i)\.(?:csv|tsv|xlsx)(?:\.\w+)?$"
# An ending of ordinary words, and of those of science and medicine, which few names have.
ORDINARY_ENDING = (
    r"(?i)[a-z]{3}(?:[ts]ion|ci[oó]n|ment|ity|ities|ness|[ae]nc[ey]|ism|ure|ive|ous|ical|[ai]ble"
    r"|olog[iy]e?|graphy|metry|meter|[aeo]mia|itis|[eoy]sis|oma|pathy|tomy|plasty|algia|uria"
    r"|cardia|pno?ea|plasia|trophy|cyte|[bc]last|[^b]ase|[^r]ose|[^s]ide|[^g]ate|[dlmpz]ine"
    r"|[^hs][dlnrt]one|[lnrt]ol|pril|mab|nib|statin|cillin|mycin|formin|[fp]arin|sartan|azole"
    r"|crine|tome|pam|ium|ular|oid|[mnt]ic)s?\b"
)
_TITLE_CASE_SHARE = 1 / 3  # of a list's lines that have such a word
_BETWEEN_TERMS = r"\s*(?:[,;:|(\[、，；（]|[)\]）]|\s[-–—/]\s)\s*"
_TERM_WORDS = 4  # the most in the mean line of a list
_TERM_CHARACTERS = 12  # and in a script without spaces
_LONG_WORD_SHARE = 0.25  # of the lines of a text in capitals; above it, they are no acronyms


@dataclass(frozen=True)
class NoteLines:
    """Each array is [lines], unless it says otherwise."""

    documents: Documents
    document_pieces: NDArray[np.int64]  # [documents] see `NoteSet`
    is_list: NDArray[np.bool_]  # [documents]

    @staticmethod
    def of(
        documents: Documents, pieces: NDArray[np.int64], is_list: NDArray[np.bool_]
    ) -> "NoteLines":
        """Cleans the lines, and parts the terms that share a line of a list."""
        if pc.match_substring_regex(documents.lines, r"[^\pL\pM' ]").true_count:
            documents = sentences_of(documents, np.ones(len(pieces), bool))
            lines = pc.replace_substring(documents.lines, BROKEN, "")
            parted = pc.replace_substring_regex(lines, _BETWEEN_TERMS, "\n")
            lines = pc.if_else(is_list.repeat(documents.lengths), parted, lines)
            parts = pc.split_pattern(lines, "\n")
            lengths = np.diff(to_numpy(parts.offsets)[documents.offsets])
            documents = replace(documents, lines=collapse_spaces(parts.flatten()), lengths=lengths)
        return NoteLines(documents, pieces, is_list)

    @property
    def texts(self) -> pa.Array:
        return self.documents.lines

    @cached_property
    def pieces(self) -> NDArray[np.int64]:
        return self.document_pieces[self._owners]

    @cached_property
    def is_listed(self) -> NDArray[np.bool_]:
        return self.is_list[self._owners]

    @cached_property
    def is_declared(self) -> NDArray[np.bool_]:
        """Whether the user or a table has said that it is a term."""
        kinds = self.documents.field(KIND_FIELD)
        return to_numpy(pc.equal(kinds, LIST).fill_null(False))[self._owners]

    @cached_property
    def is_term(self) -> NDArray[np.bool_]:
        """Whether it is surely a term. In slides, which pass for lists, it may be a heading."""
        files = self.documents.field(FILE_FIELD).fill_null("")
        may_be_heading = to_numpy(pc.match_substring_regex(files, _HAS_HEADINGS))[self._owners]
        return np.array(self.is_declared | (self.is_listed & ~may_be_heading))

    @cached_property
    def is_sentence(self) -> NDArray[np.bool_]:
        """Whether it has a longer word in lower case, which a heading would capitalise."""
        return self._matching(r"(?:^|\s)\p{Ll}{5}") & ~self.is_listed

    @cached_property
    def starts_with_capital(self) -> NDArray[np.bool_]:
        """Whether its list gives any term a first capital, as "Gross margin" shows."""
        is_so: NDArray[np.bool_] = self._count(self._matching(r"^\p{Lu}\p{Ll}+( \p{Ll}+)+$")) > 0
        return is_so[self._owners]

    @cached_property
    def has_small_terms(self) -> NDArray[np.bool_]:
        """Whether its list has terms in lower case, beside which a capital means something."""
        is_so: NDArray[np.bool_] = self._count(self._matching(r"^\p{Ll}+(?: |$)")) > 0
        return is_so[self._owners]

    @cached_property
    def ordinary_share(self) -> NDArray[np.float64]:
        """The share of its list's lines that have a word with an `ORDINARY_ENDING`."""
        shares = self._count(self._is_ordinary) / self._count(self._is_filled).clip(min=1)
        return np.array(shares[self._owners])

    @cached_property
    def is_in_title_case(self) -> NDArray[np.bool_]:
        """Whether its list gives every word a capital, and ordinary words too."""
        is_ordinary = self._is_ordinary | (self.ordinary_share > _TITLE_CASE_SHARE)
        return np.array(self._has_even_capitals & is_ordinary)

    @cached_property
    def may_be_in_title_case(self) -> NDArray[np.bool_]:
        """Whether nothing in its list shows that it is not. The user's word for a list does."""
        files = self.documents.field(FILE_FIELD).fill_null("")
        is_table = to_numpy(pc.match_substring_regex(files, _TABLE))[self._owners]
        return np.array(self._has_even_capitals & (is_table | ~self.is_declared))

    @cached_property
    def has_lower(self) -> NDArray[np.bool_]:
        return self._matching(r"\p{Ll}")

    @cached_property
    def is_in_capitals(self) -> NDArray[np.bool_]:
        """Whether its whole document is so, and is more than a list of acronyms."""
        n_long = self._count(self._matching(r"\p{Lu}{7}"))
        has_long_words = n_long > _LONG_WORD_SHARE * self._count(self._is_filled)
        is_so: NDArray[np.bool_] = (self._count(self.has_lower) == 0) & has_long_words
        return is_so[self._owners]

    @cached_property
    def shows_case(self) -> NDArray[np.bool_]:
        """False if its whole document is in one case."""
        has_capitals: NDArray[np.bool_] = self._count(self._matching(r"\p{Lu}")) > 0
        return has_capitals[self._owners] & ~self.is_in_capitals

    @cached_property
    def sizes(self) -> NDArray[np.float64]:
        """The terms in all lists of its piece; or for a line of prose, the words in all prose."""
        words = to_numpy(pc.count_substring(self.texts, " ")) + 1.0
        if not pc.all(pc.string_is_ascii(self.texts)).as_py():
            words += to_numpy(pc.count_substring_regex(self.texts, r"\p{Han}.|\p{Thai}...."))
        groups = 2 * self.pieces + self.is_listed
        sizes = np.where(self.is_listed, 1.0, words) * self._is_filled
        return np.bincount(groups, sizes).astype(np.float64)[groups]

    @cached_property
    def sounds(self) -> list[tuple[int, str, str]]:
        """A line, its term, and one way in which that sounds."""
        found = []
        given = self.documents.field(SOUNDS_FIELD).fill_null("")
        for document in np.flatnonzero(to_numpy(pc.binary_length(given))):
            first, end = self.documents.offsets[document : document + 2]
            rows = {text: row for row, text in enumerate(self.texts[first:end].to_pylist())}
            for pair in given[document].as_py().split("\n"):
                term, _, sounds = pair.rpartition("\t")
                row = int(first + rows.get(term, 0))
                found += [(row, term, sound.strip()) for sound in re.split(r"[,;/|]", sounds)]
        return found

    def file_of(self, line: int) -> str | None:
        file: str | None = self.documents.field(FILE_FIELD)[self._owners[line]].as_py()
        return file

    @cached_property
    def _owners(self) -> NDArray[np.int64]:
        return np.arange(len(self.is_list)).repeat(self.documents.lengths)

    @cached_property
    def _is_filled(self) -> NDArray[np.bool_]:
        return to_numpy(pc.binary_length(self.texts)) > 0

    @cached_property
    def _is_ordinary(self) -> NDArray[np.bool_]:
        return self._matching(ORDINARY_ENDING) if self.is_list.any() else self.is_listed

    @property
    def _has_even_capitals(self) -> NDArray[np.bool_]:
        return np.array(self.is_listed & ~self.has_small_terms & ~self.starts_with_capital)

    def _matching(self, pattern: str) -> NDArray[np.bool_]:
        return to_numpy(pc.match_substring_regex(self.texts, pattern))

    def _count(self, mask: NDArray[np.bool_]) -> NDArray[np.int64]:
        """How many lines of each document the mask [lines] holds for."""
        return np.bincount(self._owners[mask], minlength=len(self.is_list))


def has_short_lines(documents: Documents) -> NDArray[np.bool_]:
    """True [documents] for a list, as far as that can be told without a model of words."""
    words = to_numpy(pc.count_substring_regex(documents.lines, r"\S+"))
    characters = to_numpy(pc.count_substring_regex(documents.lines, f"[{UNSPACED}]"))
    # How far each line is over the length of a term, as a share of it. A list's sum is at most 0.
    excess = np.maximum(words / _TERM_WORDS, characters / _TERM_CHARACTERS) - (words > 0)
    return np.diff(np.append(0, excess.cumsum())[documents.offsets]) <= 0
