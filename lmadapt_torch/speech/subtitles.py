"""Timed words as the cues of SRT or WebVTT."""

import html
import textwrap
from collections.abc import Iterator, Sequence

from lmadapt_torch.search.ctc.result import TimedWord

_LONGEST_CUE, _PAUSE = 6.0, 0.7  # seconds
_LINE = 42  # characters, of which a cue has two


def subtitle_lines(words: Sequence[TimedWord], format: str) -> Iterator[str]:
    if format == "vtt":
        yield "WEBVTT\n"
    for number, cue in enumerate(_cues(words), 1):
        text = textwrap.fill(" ".join(word.word for word in cue), _LINE, break_long_words=False)
        start, end = (
            _stamp(time, "," if format == "srt" else ".") for time in (cue[0].start, cue[-1].end)
        )
        yield (
            f"{number}\n{start} --> {end}\n"
            f"{html.escape(text, quote=False) if format == 'vtt' else text}\n"
        )


def _cues(words: Sequence[TimedWord]) -> Iterator[list[TimedWord]]:
    cue: list[TimedWord] = []
    for word in words:
        length = sum(len(each.word) + 1 for each in cue)
        if cue and (
            word.start - cue[-1].end > _PAUSE
            or word.end - cue[0].start > _LONGEST_CUE
            or length + len(word.word) > 2 * _LINE - 8
            or (cue[-1].word.endswith((".", "?", "!")) and length > _LINE / 2)
        ):
            yield cue
            cue = []
        cue.append(word)
    if cue:
        yield cue


def _stamp(seconds: float, point: str) -> str:
    whole, thousandths = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"
