"""Speech that a transducer has passed over. In a long clip it can miss whole sentences."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmadapt_torch.recognisers.audio.clips import Clip
from lmadapt_torch.recognisers.audio.vad import FRAME_RATE
from lmadapt_torch.transcript import TimedToken

_LEAST_SPEECH = 1.5  # seconds between two words; less is mostly a drawl or a laugh
_MOST_OF_A_CLIP = 0.9  # Nearly the same clip would be passed over again.


class SkippedSpeech(NamedTuple):
    place: int  # among the tokens
    first: int  # of the clip's frames
    end: int


def gaps_in(clip: Clip, tokens: Sequence[TimedToken]) -> Iterator[SkippedSpeech]:
    """Yields the stretches in which VAD found speech, and no word lies. Times are in the clip."""
    places = [n for n, token in enumerate(tokens) if not n or token.spelling.startswith(b" ")]
    ends = [*(tokens[place].start for place in places), clip.seconds]
    # A stop is often written only as the next sentence begins, so it marks no end of a word.
    spoken = (token.end if token.spelling.strip(b" .,?!") else 0 for token in tokens)
    reached = np.maximum.accumulate([0, *spoken])
    places.append(len(tokens))
    starts = reached[places].tolist()
    speech = clip.speech_before(ends) - clip.speech_before(starts)
    for number in np.flatnonzero(speech >= _LEAST_SPEECH):
        if ends[number] - starts[number] < _MOST_OF_A_CLIP * clip.seconds:
            first, end = (round(time * FRAME_RATE) for time in (starts[number], ends[number]))
            yield SkippedSpeech(places[number], first, end)


def with_gap_filled(
    tokens: Sequence[TimedToken], gap: SkippedSpeech, found: Sequence[TimedToken]
) -> list[TimedToken]:
    """Puts in the tokens that were found in the gap's own clip."""
    shift = gap.first / FRAME_RATE
    moved = (each._replace(start=each.start + shift, end=each.end + shift) for each in found)
    return [*tokens[: gap.place], *moved, *tokens[gap.place :]]
