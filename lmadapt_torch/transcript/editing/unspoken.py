"""What a transcript has beside speech, and is never changed: speakers, tags, sounds and links."""

import re
from collections.abc import Iterator

from lmadapt_torch.transcript.scripts import has_unspaced_script

_ASIDE = re.compile(
    r"\[[^\[\]]*\]|<[^<>]*>|\{[^{}]*\}|`[^`]*`|(?<![!-~])[!-~]*?(?:://|\w@\w|www\.)[!-~]*"
)
_MAY_HAVE_ASIDES = re.compile(r"[\[<{`@]|://|www\.")
_WORD = r"\w[\w.,'’#-]{0,30}+"
_CLOCK = r"[(\[]?\d+:\d\d[\d:.,]*[)\]]?"
# "Ana Ruiz:" or "Ana Ruiz (CFO):" before speech, or "Ana Ruiz  0:03" on a line of its own.
_SPEAKER = re.compile(
    rf"[\W\d]{{0,40}}+(?P<name>{_WORD}(?: {_WORD}){{0,4}}?)(?:\s*\([^()]{{0,60}}\))?"
    rf"(?:\**\s?(?::(?!\d)|：)|\s+{_CLOCK}(?::|$))"
)
_LONGEST_UNSPACED_NAME = 5  # characters


def unspoken_spans(line: str) -> Iterator[tuple[int, int]]:
    if (found := _SPEAKER.match(line)) and _is_name(found["name"]):
        yield found.span()
    if _MAY_HAVE_ASIDES.search(line):
        yield from (found.span() for found in _ASIDE.finditer(line))


def _is_name(text: str) -> bool:
    if has_unspaced_script(text):
        return len(text) <= _LONGEST_UNSPACED_NAME
    words = text.split()
    return len(words) <= 2 or not (words[0].islower() or words[-1].islower())
