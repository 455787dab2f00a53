"""Changes that are never made, however likely: a reader would find them worse than a slip."""

import torch
from torch import Tensor

from lmadapt_torch.correction.candidates import Candidates
from lmadapt_torch.correction.passage import Spans
from lmadapt_torch.correction.spellings import MAX_SYMBOLS, symbols_of
from lmadapt_torch.notes.term_index import of_zipf
from lmadapt_torch.tensors import find_sorted, from_host, sorted_unique, take
from lmadapt_torch.text.words import HAN, Gap

_ENGLISH_ENDINGS = "sdgyn"  # the last letters of -s, -ed, -ing, -ly and -an
_LONGEST_ENDING = 4
_CLEARLY_A_SYLLABLE = 0.85  # the closeness at which "ten sore flow" holds no number
_VERY_LIKE = 0.85
_SAME_PINYIN = 0.85
_NO_WORD = of_zipf(1.0)
_A_WORD = of_zipf(2.5)
_ONE_SLIP = 0.9  # the similarity of letters
_FAR_RARER = 3  # nats


def is_safe(found: Candidates) -> Tensor:
    """True [candidates] where none of the safeguards objects."""
    is_han = take(found.text.matching(HAN), found.spans.firsts)
    is_right = (found.old.hashes == found.new.hashes) | _copies_a_slip(found)
    is_right |= _loses_an_ending(found) & ~is_han
    return (
        (found.best_overlapping(is_right.int(), same_term=True) == 0)  # nor with a word more
        & ~_spoils_a_term(found)
        & _keeps_the_script(found)
        & _keeps_numbers(found)
        & torch.where(
            is_han,
            _is_homophone(found),
            ~(_shares_an_edge(found) | _glues_words(found)),
        )
    )


def swallows_a_possessive(found: Candidates) -> Tensor:
    """True [candidates] for one like CCD for "SEC's due". It is judged, but never chosen."""
    has_one = found.text.sums(found.text.is_possessive, found.spans) > 0
    return has_one & (found.closeness < _VERY_LIKE)


def _edges(spans: Spans) -> Tensor:
    """The first words of the spans, and then their last; [2 * spans]."""
    return torch.cat([spans.firsts, spans.ends - 1])


def _spoils_a_term(found: Candidates) -> Tensor:
    """The span is itself a term. Or it has one, and is not very like the new term."""
    text = found.text
    terms = sorted_unique(found.lexicon.ngrams.hashes)
    has_term = text.sums(find_sorted(terms, text.hashes) >= 0, found.spans) > 0
    return (find_sorted(terms, found.old.hashes) >= 0) | (has_term & (found.closeness < _VERY_LIKE))


def _keeps_the_script(found: Candidates) -> Tensor:
    old = take(found.text.scripts, _edges(found.spans))
    return (old == take(found.lexicon.written.scripts, _edges(found.terms))).view(2, -1).all(0)


def _shares_an_edge(found: Candidates) -> Tensor:
    """A word that is right already makes the rest seem closer. "Larry Culp" is no Lawrence Culp.

    The other words are candidates by themselves. A code, such as "a fm 13", is all one.
    """
    old = take(found.text.hashes, _edges(found.spans))
    is_shared = old == take(found.lexicon.written.hashes, _edges(found.terms))
    return (is_shared & (take(found.text.numbers, _edges(found.spans)) == 0)).view(2, -1).any(0)


def _keeps_numbers(found: Candidates) -> Tensor:
    """True where both sides have the same digits and number words, and no number is cut in two."""
    text = found.text
    spans = found.spans
    spoken = found.lexicon.spoken
    new = found.of_entries(spoken.sums(spoken.numbers, spoken.lines))
    is_number = text.numbers != 0
    runs_on = is_number & is_number.roll(1) & (text.gaps[:-1] != Gap.BREAK)
    is_cut = take(runs_on, spans.firsts) | take(runs_on.roll(-1), spans.ends - 1)
    is_syllable = (
        (new == 0)
        & (spans.sizes > 1)
        & (text.sums(is_number, spans) == 1)
        & (text.sums(text.matching(r"\pN"), spans) == 0)
        & (found.closeness >= _CLEARLY_A_SYLLABLE)
    )
    old = text.sums(text.numbers, spans)
    written = found.lexicon.written
    is_name = (old == 0) & (written.sums(written.numbers, found.terms) == 0)  # such as TwoRains
    return ((old == new) | is_syllable | is_name) & ~is_cut


def _loses_an_ending(found: Candidates) -> Tensor:
    """The old word is the term with a plural or the like. Other languages also change endings."""
    old = found.old_spelled.letters
    new = found.new_spelled.letters
    common = old.common_edge(new, MAX_SYMBOLS)
    ending = old.lengths - common
    is_one_word = found.spans.sizes == found.terms.sizes
    if found.text.language.code != "en":
        is_inflected = common >= old.lengths.minimum(new.lengths) - 1
        return is_one_word & is_inflected & (found.similarities[0] < 1)
    endings = from_host(symbols_of(_ENGLISH_ENDINGS), common.device)
    is_ending = torch.isin(old.column(0, from_end=True), endings)
    is_doubled = old.column(0, from_end=True) == old.column(1, from_end=True)
    is_ending &= (ending > 0) & (ending <= _LONGEST_ENDING) & ~is_doubled
    return is_one_word & (common == new.lengths) & is_ending


def _glues_words(found: Candidates) -> Tensor:
    """Text from a PDF loses hyphens and spaces, as in "valuecreating". That is no spelling."""
    lexicon = found.lexicon
    text = found.text
    spans = found.spans
    inner = Spans(spans.firsts + 1, spans.sizes - 1)
    has_hyphen = text.sums(text.gaps[:-1] == Gap.JOINED, inner) > 0
    is_stray = (
        take(lexicon.written.matching(r"^\p{Ll}|\p{Lu}{3}\p{Ll}{4}"), found.terms.firsts)
        & (found.of_entries(lexicon.log_probs) < _NO_WORD)
        & (lexicon.notes.counts(found.new) < 2)
    )
    is_doubtful = has_hyphen | is_stray | (lexicon.notes.counts(found.old) > 0)
    is_listed = found.of_entries(lexicon.column("is_listed"))
    return (found.similarities[0] == 1) & (spans.sizes > 1) & is_doubtful & ~is_listed


def _copies_a_slip(found: Candidates) -> Tensor:
    """The notes have misspelled a word of the language, once, which the recogniser has right."""
    text = found.text
    firsts = found.spans.firsts
    is_word = text.matching(r"^\p{Ll}") & (text.log_probs > _A_WORD) & text.has_both_cases
    lexicon = found.lexicon
    return (
        take(is_word, firsts)
        & (found.spans.sizes == 1)
        & (found.similarities[0] >= _ONE_SLIP)
        & (found.of_entries(lexicon.log_probs) < take(text.log_probs, firsts) - _FAR_RARER)
        & (lexicon.notes.counts(found.new) < 2)
        & ~found.of_entries(lexicon.column("is_listed"))
    )


def _is_homophone(found: Candidates) -> Tensor:
    """A Chinese recogniser hears the syllables, and picks the wrong characters for them."""
    return (found.spans.sizes == found.terms.sizes) & (found.similarities[0] >= _SAME_PINYIN)
