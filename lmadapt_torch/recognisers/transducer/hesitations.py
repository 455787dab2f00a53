"""Taking hesitations, such as "uh", out of a recogniser's words."""

import re
from collections.abc import Sequence

from lmadapt_torch.transcript import TimedWord

_IN_ANY_LANGUAGE = "uh+|uhm+|erm+|hm{2,}|umm+|äh+m?|ehm+|öh+m?|euh+"
# These are words elsewhere: "um" in German and Portuguese, and "er" in Dutch and Danish.
_BY_LANGUAGE = {"en": "um|er", "de": "hm", "es": "eh|em", "fr": "heu|hum", "ru": "э+|эм+"}
_STOPS = ".?!…"


def without_hesitations(words: Sequence[TimedWord], language: str | None) -> list[TimedWord]:
    """The other words keep their times. A hesitation passes on its capital, and its full stop."""
    sounds = "|".join(filter(None, [_IN_ANY_LANGUAGE, _BY_LANGUAGE.get(language or "")]))
    kept: list[TimedWord] = []
    owes_capital = False
    for word in words:
        found = re.fullmatch(rf"({sounds})([,{_STOPS}]*)", word.word[:1].lower() + word.word[1:])
        is_first = not kept or kept[-1].word.endswith(tuple(_STOPS))
        # Within a sentence, a capital makes it a name.
        if found is None or (word.word[0].isupper() and not is_first):
            is_plain = owes_capital and word.word.islower()
            kept.append(word._replace(word=word.word.capitalize()) if is_plain else word)
            owes_capital = False
        elif is_first:
            owes_capital |= word.word[0].isupper()
        elif stop := found[2].strip(","):
            kept[-1] = kept[-1]._replace(word=kept[-1].word.rstrip(",") + stop)
    return kept
