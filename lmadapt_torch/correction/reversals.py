"""Changes that would reverse what was said. Neither spelling nor audio is reason enough for one."""

import re

from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.word_alignment import letters_of
from lmadapt_torch.correction.word_pairs import (
    CODE,
    HAN_CHARACTER,
    are_opposed,
    has_ordinary_ending,
    parts_of,
)
from lmadapt_torch.notes.term_index import of_zipf

NO_WORD = of_zipf(1.0)  # the longest lists of words end here
BARELY_A_WORD = of_zipf(2.0)
_FUNCTION_WORD = of_zipf(6.0)
# Negations and auxiliaries.
_GRAMMAR = {
    "en": "not no never nor non neither none without cannot am is are was were be been has have "
    "had do does did can could may might must shall should will would",
    "de": "nicht kein keine keinen keinem keiner keines nie niemals ohne bin ist sind war waren "
    "hat haben hatte wird werden wurde kann können muss müssen soll darf",
    "es": "no ni nunca jamás sin es son era fue ha han he está están puede debe",
    "fr": "ne pas non ni jamais sans aucun aucune est sont était ont peut doit",
    "it": "non mai senza né è sono era ha hanno può deve",
    "pt": "não nem nunca sem é são foi tem está pode deve",
    "nl": "niet geen nooit zonder is zijn was heeft wordt kan moet",
    "ru": "не ни нет без никогда был была было были будет может должен",
    "pl": "nie bez nigdy jest są był może musi",
}
_CONTRACTED_NEGATION = re.compile(r"(?i)n['’]t\b|\bn['’]")
_CHINESE_NEGATIONS = "不没沒无無非未别別勿"


def reverses_meaning(old: str, new: str, language: Language) -> bool:
    """Whether it drops a negation or an auxiliary, or swaps opposites or units."""
    olds = parts_of(old)
    news = parts_of(new)
    if letters_of(old) == letters_of(new) and not HAN_CHARACTER.search(old):
        return len(olds) > len(news) and _makes_a_prefix(old, new, language)
    pairs = [("".join(olds), new)]
    if len(olds) == len(news):
        pairs += zip(olds, news, strict=True)
    is_ordinary = new.islower() or old.lower().endswith(new.lower()) or has_ordinary_ending(new)
    return (
        _drops_grammar(old, new, language)
        or (is_ordinary and are_opposed(old, new))
        or any(swaps_opposites(one, other, language) for one, other in pairs)
    )


def swaps_opposites(old: str, new: str, language: Language) -> bool:
    """Whether the old word is a real one, and the new one is its opposite or another unit."""
    return " " not in old and language.log_prob(old) > NO_WORD and are_opposed(old, new)


def _drops_grammar(old: str, new: str, language: Language) -> bool:
    lost = set(parts_of(old.lower())) - set(parts_of(new.lower()))
    return (
        not lost.isdisjoint(_GRAMMAR.get(language.code, "").split())
        or len(_CONTRACTED_NEGATION.findall(old)) > len(_CONTRACTED_NEGATION.findall(new))
        or any(old.count(each) > new.count(each) for each in _CHINESE_NEGATIONS)
    )


def _makes_a_prefix(old: str, new: str, language: Language) -> bool:
    """Whether a function word would join the next: "a typical" is not atypical."""
    is_a_word = language.log_prob(new) > (NO_WORD if new.islower() else BARELY_A_WORD)
    starts_with_one = " " in old and language.log_prob(parts_of(old)[0]) > _FUNCTION_WORD
    return starts_with_one and is_a_word and not CODE.search(new)
