"""How two words are related: as homophones or inflections, or as a reversal of meaning."""

import re
from collections.abc import Sequence

from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.word_alignment import letters_of
from lmadapt_torch.notes.note_lines import ORDINARY_ENDING
from lmadapt_torch.notes.term_index import of_zipf

CODE = re.compile(r"[A-Z].*[A-Z]|[^\W\d]\d|\d[^\W\d]|\w&\w")  # a word such as ATP, H5N1 or R&D
HAN_CHARACTER = re.compile(r"[\u3400-\u9fff]")
# Spellings of one sound, in order.
_ONE_SOUND = (
    (r"ph|v", "f"),
    (r"sch", "sh"),
    (r"ck|c(?![ehiy])|q", "k"),
    (r"c(?=[eiy])|z", "s"),
    (r"x", "ks"),
    (r"(?<=[aeioukrgd])h(?![aeiouy])|(?<=[krg])h", ""),
    (r"(?:ie|ey|y)$|y", "i"),
    (r"(?<=.{3})(?<!a)e$", ""),
    (r"(.)\1+", r"\1"),
)
# British spellings, and the American ones.
_ONE_REGION = (
    (r"(?<=\w{3}[iy])s(?=e[sdr]?$|ing$|ation)", "z"),
    (r"(?<=\w{3}[aeu])ll(?=ed$|ing$|ers?$)", "l"),
    (r"(?<=\w{3})our", "or"),
    (r"(?<=\w[bt])re(?=s?$)", "er"),
    (r"[ao]e(?=\w{3})", "e"),
)
_INNER_VOWELS = re.compile(r"(?<=.)[aeiou]+(?=[^aeiou])")
# Prefixes that negate a stem, or give it a direction, a degree or a number.
_PREFIXES = (
    "a an in im il ir un non dis de anti counter mis re ab ad af ef ex e hypo hyper hipo hiper "
    "endo ento exo ecto epi inter intra infra supra extra ultra sub super pre post pro ante peri "
    "over under homo hetero iso eu dys brady tachy mono uni bi di tri tetra poly multi macro "
    "pico nano micro mikro milli centi deci kilo mega giga tera"
)
_PREFIX = re.compile(f"(?:{'|'.join(_PREFIXES.split())})?")
_LEAST_STEM = 4  # letters
_ENDING = 2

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


def parts_of(text: str) -> list[str]:
    """Cuts a term at its spaces, hyphens and stops. It returns at least one part."""
    return re.findall(r"[^\s\-‐‑.]+", text) or [text]


def has_ordinary_ending(text: str) -> bool:
    return re.search(ORDINARY_ENDING, text) is not None


def are_regional_spellings(old: str, new: str) -> bool:
    """Whether they are the British and the American spelling of an ordinary word, or the same."""
    new = new.lower()
    return old.islower() and _rewritten(old, _ONE_REGION) == _rewritten(new, _ONE_REGION)


def sound_the_same(old: str, new: str) -> bool:
    """Whether they are two spellings of one word, as Monroe and Monro are."""
    return _sound(old) == _sound(new)


def sound_alike(old: str, new: str) -> bool:
    """Whether they differ only in vowels within the word, as Connolly and Connelly do."""
    return _INNER_VOWELS.sub("a", _sound(old)) == _INNER_VOWELS.sub("a", _sound(new))


def differ_in_voicing(old: str, new: str) -> bool:
    """Whether they `sound_alike` once g is taken for k, b for p and d for t, without a plural."""
    voiceless = str.maketrans("gbd", "kpt")
    return sound_alike(
        *(letters_of(each).removesuffix("s").translate(voiceless) for each in (old, new))
    )


def are_opposed(old: str, new: str) -> bool:
    """Whether they are one stem under different prefixes, as milligram and microgram are."""
    old = letters_of(old).removesuffix("s")
    new = letters_of(new).removesuffix("s")
    return not sound_the_same(old, new) and any(
        old[-size:] == new[-size:]
        and _PREFIX.fullmatch(old[:-size])
        and _PREFIX.fullmatch(new[:-size])
        for size in range(_LEAST_STEM, min(len(old), len(new)) + 1)
    )


def share_a_stem(old: str, new: str) -> bool:
    """Whether they differ only in their endings, as vertebra and vertebrae do."""
    old = letters_of(old)
    new = letters_of(new)
    size = max(_LEAST_STEM, min(len(old), len(new)) - _ENDING)
    return old[:size] == new[:size]


def _sound(word: str) -> str:
    return _rewritten(letters_of(word), _ONE_SOUND)


def _rewritten(word: str, rules: Sequence[tuple[str, str]]) -> str:
    for pattern, replacement in rules:
        word = re.sub(pattern, replacement, word)
    return word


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
