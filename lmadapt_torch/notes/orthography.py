"""How a model spells, as told from its vocabulary, and any token in that spelling."""

import re
import string
import unicodedata
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from anyascii import anyascii
from numpy.typing import NDArray

from lmadapt_torch.files.strings import buffers_of, regex_escaped, string_array, to_numpy
from lmadapt_torch.notes.cleaning import BROKEN, LINK
from lmadapt_torch.notes.numbers import number_language, spelled_number
from lmadapt_torch.notes.spoken_forms import without_accents
from lmadapt_torch.text.scripts import Case, in_case
from lmadapt_torch.text.vocabulary import SPECIAL_TOKENS, Vocabulary

_APOSTROPHES = "'’ʼ‘`´"
_USUAL = 0.002  # the share of the vocabulary that makes digits or a mark part of its spelling
_SHORTEST_FRAGMENT = 3  # letters in a new word that was cut from a longer token, as in Node.js
_LARGE_VOCABULARY = 2000  # words
_SPOKEN = {
    "mr": "mister", "mrs": "missus", "dr": "doctor", "prof": "professor", "st": "saint",
    "vs": "versus", "ltd": "limited", "&": "and", "%": "percent",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Orthography:
    """Unless `of_words`, the vocabulary is of characters or pieces, and only its letters count."""

    vocabulary: Vocabulary
    case: Case | None
    of_words: bool
    labels: frozenset[str] | None = None  # the characters that a recogniser can write

    def is_foreign(self, tokens: pa.Array) -> NDArray[np.bool_]:
        """True for each that shows a text not to be in this spelling. A new word need not."""
        characters = set(buffers_of(tokens)[0].tobytes().decode())
        signs = [LINK.replace("(?i)", "")]
        if self.case in ("upper", "lower"):
            signs.append(r"\p{Ll}" if self.case == "upper" else r"\p{Lu}")
        if lacking := regex_escaped(filter(self._lacks, characters)):
            signs.append(f"[{lacking}]")
        foreign = to_numpy(pc.match_substring_regex(tokens, "|".join(signs)))
        if self.of_words and not self._attaches_marks:
            bare = pc.replace_substring_regex(tokens, r"^[\pP\pS]+|[\pP\pS]+$", "")
            foreign |= self.vocabulary.find(bare) >= 0
            foreign |= to_numpy(pc.match_substring_regex(tokens, r"\pL[,;:!?]$"))
        return np.array(foreign & ~self.is_known(tokens))

    def is_known(self, tokens: pa.Array) -> NDArray[np.bool_]:
        known = self.vocabulary.find(tokens) >= 0
        if self.labels is None:
            return known
        letters = regex_escaped(self.labels | {each.swapcase()[0] for each in self.labels})
        # An accented Latin letter or a digit that is not among the labels.
        unwritable = rf"[^\P{{Latin}}A-Za-z{letters}]|[^\D{letters}]"
        return np.array(known & ~to_numpy(pc.match_substring_regex(tokens, unwritable)))

    def respelled(self, tokens: pa.Array) -> pa.Array:
        """For each distinct token, its words between spaces. Few need more than another case."""
        cased = in_case(self.case, tokens)
        is_known = self.is_known(tokens)
        spelled = pc.if_else(is_known, tokens, cased)
        rest = ~(is_known | self.is_known(cased))
        return pc.replace_with_mask(
            spelled,
            pa.array(rest),
            string_array(map(self._respell, tokens.filter(rest).to_pylist())),
        )

    def _respell(self, token: str) -> str:
        token = re.sub(f"[{_APOSTROPHES}]", self._apostrophe, token)
        token = unicodedata.normalize("NFKC", re.sub("[™®©]", "", token))
        if not self.of_words:
            text = self._folded(self._cased(token.replace(BROKEN, "")))
            return "".join(" " if self._lacks(each) else each for each in text)
        inner = [n for n, each in enumerate(token) if unicodedata.category(each)[0] in "LMN"]
        if not inner:
            return " ".join(self._marks(token))
        before = token[: inner[0]]
        core = token[inner[0] : inner[-1] + 1]
        after = token[inner[-1] + 1 :]
        if self._attaches_marks and (whole := self._known(core + after[:1])):
            return whole
        return " ".join([*self._marks(before), *self._words(core), *self._marks(after)])

    def _marks(self, marks: str) -> list[str]:
        found = (self._known(mark) or self._known(_SPOKEN.get(mark, "")) for mark in marks)
        return list(filter(None, found))

    def _words(self, core: str) -> list[str]:
        if BROKEN in core:  # it was one word, unless only its halves are known
            whole = core.replace(BROKEN, "")
            is_compound = not self._known(whole) and all(map(self._known, core.split(BROKEN)))
            core = core.replace(BROKEN, "-") if is_compound else whole
        unjoined = core.replace("-", "")
        if known := self._known(core) or (unjoined.isalpha() and self._known(unjoined)):
            return [known]
        kept = "\u200c\u200d" + self._apostrophe + self._inner_marks

        def stays(place: int, character: str) -> bool:
            is_in_number = re.fullmatch(r"\d[.,]\d", core[place - 1 : place + 2]) is not None
            return unicodedata.category(character)[0] in "LMN" or character in kept or is_in_number

        marked = "".join(each if stays(n, each) else " " for n, each in enumerate(core))
        if not self._has_digits:
            marked = re.sub(r"(?i)\d[\d.,]*(?:(?:st|nd|rd|th)\b)?", r" \g<0> ", marked)
        pieces = [piece.strip(kept + ".,") for piece in marked.split()]
        return [word for piece in pieces for word in self._piece(piece, len(pieces) > 1)]

    def _piece(self, piece: str, is_fragment: bool) -> list[str]:
        if known := self._known(piece) or self._known(_SPOKEN.get(piece.lower(), "")):
            return [known]
        if piece[:1].isdigit() and not (self._has_digits and re.search(r"[^\W\d]{3}", piece)):
            return self._number(piece)
        stem, _, ending = piece.rpartition(self._apostrophe)
        if stem and (clitic := self._clitic(stem, ending)):
            return [*self._piece(clitic[0], is_fragment), clitic[1]]
        if stem and not self._keeps_apostrophes:
            if joined := self._known(stem + ending):
                return [joined]
            if self._known(ending):
                return [
                    *self._piece(stem, is_fragment=True),
                    *self._piece(ending, is_fragment=True),
                ]
            return self._piece(stem + ending, is_fragment)
        word = self._folded(self._cased(piece))
        shortest = _SHORTEST_FRAGMENT if is_fragment else 2
        return [] if word.isascii() and len(word) < shortest else [word]

    def _number(self, numeral: str) -> list[str]:
        """An unknown numeral in words, if the model has all of those and writes no digits."""
        if self._has_digits or not self.number_language:
            return []
        words = list(map(self._known, spelled_number(numeral, self.number_language)))
        return words if all(words) else []

    def _clitic(self, stem: str, ending: str) -> tuple[str, str] | None:
        """Splits clitics as the Penn Treebank does: do n't, Ann 's."""
        if ending.lower() == "t" and (negation := self._known(f"n{self._apostrophe}t")):
            return stem[:-1], negation
        known = self._splits_clitics and self._known(self._apostrophe + ending)
        return (stem, known) if known else None

    def _known(self, word: str) -> str:
        """The word as the vocabulary has it, or else empty."""
        forms = (
            [self._cased(word)] if self.case != "mixed" else [word, word.lower(), word.capitalize()]
        )
        if self._is_turkish:  # a foreign word, such as Intel, keeps its i
            forms.append(word.upper() if self.case == "upper" else word.lower())
        for form in (*forms, *map(self._folded, forms)):
            if form in self.vocabulary and not any(map(self._cannot_write, form)):
                return form
        return ""

    def _cased(self, text: str) -> str:
        if self._is_turkish:
            upper = text.replace("i", "İ").upper()
            lower = text.replace("I", "ı").replace("İ", "i").lower()
            return {"upper": upper, "lower": lower}.get(self.case or "", text)
        if self.case == "upper":
            return text.upper() if self._lacks("ẞ") else text.replace("ß", "ẞ").upper()
        return text.replace("İ", "i").lower() if self.case == "lower" else text

    def _folded(self, text: str) -> str:
        """The word without the accents that it lacks."""
        if text.isascii():
            return text
        plain = "".join(
            _plain_letter(each) if each.isalpha() and self._lacks(each) else each for each in text
        )
        return plain.upper() if self.case == "upper" and plain != text else plain

    def _lacks(self, character: str) -> bool:
        """Any plain letter may come in a new word, and so may most letters of other scripts."""
        if character.isalpha():
            is_absent = not {character, character.swapcase()} & self._alphabet
            if _is_greek_or_cyrillic(character) and without_accents(character) != character:
                return self._cannot_write(character) or (self._is_large and is_absent)
            is_accented = not character.isascii() and "LATIN" in unicodedata.name(character, "")
            return is_accented and (is_absent or self._cannot_write(character))
        if character.isdigit():
            return not self._has_digits
        if character in _APOSTROPHES:
            return character != self._apostrophe or not self._keeps_apostrophes
        return unicodedata.category(character)[0] != "M" and character not in self._alphabet

    def _cannot_write(self, character: str) -> bool:
        if self.labels is None or not (
            character.isdigit() or (character.isalpha() and not character.isascii())
        ):
            return False
        return not {character, character.swapcase()} & self.labels

    @cached_property
    def _sample(self) -> pa.Array:
        words = self.vocabulary.array[len(SPECIAL_TOKENS) :]
        return words.filter(pc.invert(pc.match_substring_regex(words, r"^[<\[{].+[>\]}]$")))

    def _is_usual(self, pattern: str) -> bool:
        return bool(
            pc.match_substring_regex(self._sample, pattern).true_count > _USUAL * len(self._sample)
        )

    @cached_property
    def _alphabet(self) -> frozenset[str]:
        if not self.of_words and self.labels is not None:
            return self.labels
        return frozenset(buffers_of(self._sample)[0].tobytes().decode())

    @cached_property
    def _has_digits(self) -> bool:
        has_them = (
            self._is_usual(r"\d") if self.of_words else bool(self._alphabet & set(string.digits))
        )
        return has_them and (self.labels is None or bool(self.labels & set(string.digits)))

    @cached_property
    def _apostrophe(self) -> str:
        return max("'’", key=lambda mark: pc.match_substring(self._sample, mark).true_count)

    @cached_property
    def _keeps_apostrophes(self) -> bool:
        """A small vocabulary may lack them by chance."""
        return self._apostrophe in self._alphabet or (self.of_words and not self._is_large)

    @cached_property
    def _is_large(self) -> bool:
        return len(self._sample) >= _LARGE_VOCABULARY

    @cached_property
    def _is_turkish(self) -> bool:
        """Whether the capital I has a small letter without a dot, and i a capital with one."""
        return self._is_usual("İ" if self.case == "upper" else "ı")

    @cached_property
    def _splits_clitics(self) -> bool:
        return not self._is_usual(rf"\pL{self._apostrophe}[sS]$")

    @cached_property
    def _inner_marks(self) -> str:
        usual = (mark for mark in "-_" if self._is_usual(rf"\pL{mark}\pL"))
        return "".join(mark for mark in usual if self.labels is None or mark in self.labels)

    @cached_property
    def _attaches_marks(self) -> bool:
        """Whether it was trained on raw prose, in which "word," is a token."""
        return self._is_usual(r"\pL,$")

    @cached_property
    def number_language(self) -> str | None:
        """The code in num2words of the language that its numbers are in."""
        return number_language(lambda word: bool(self._known(word)))


def _is_greek_or_cyrillic(letter: str) -> bool:
    return unicodedata.name(letter, "").startswith(("GREEK", "CYRILLIC"))


def _plain_letter(letter: str) -> str:
    return without_accents(letter) if _is_greek_or_cyrillic(letter) else anyascii(letter)
