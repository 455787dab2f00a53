"""NIST's formats, which sclite scores: trn, STM and CTM."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files import Lines
from lmadapt_torch.files.lines import first_seen_codes, parse_floats
from lmadapt_torch.files.strings import collapse_spaces, join_rows, to_numpy
from lmadapt_torch.transcript.formats.utterances import UtteranceLines, shared_starts
from lmadapt_torch.transcript.tracks import SENTENCE_PAUSE

TRN = r"(?P<text>.*?)\s*\(\s*(?P<id>[^()\s]+)(?:\s+-?[\d.]+)?\s*\)"
_TIME = r"\d+\.?\d*|\.\d+"
STM = (
    rf"(?P<recording>\S+)\s+(?P<channel>\S+)\s+\S+\s+(?P<start>{_TIME})\s+(?P<end>{_TIME})"
    r"(?:\s+<(?:[^<>\s]*,[^<>]*|[A-Za-z]\d*|NA|)>)?(?:\s+(?P<text>.*))?"
)
CTM = (
    rf"(?P<recording>\S+)\s+(?P<channel>\S+)\s+(?P<start>{_TIME})\s+(?P<duration>{_TIME})"
    r"\s+(?P<text>\S+)(?:\s+\S+){0,3}"
)
IGNORED_SEGMENT = "(?i)^IGNORE_TIME_SEGMENT_IN_SCORING$"


def read_trn(lines: Lines) -> UtteranceLines:
    lines = _without_comments(lines)
    texts, ids = lines.parse(TRN, "'words (ID)'")
    lines.refuse_repeats(ids)
    return UtteranceLines(texts, shared_starts(ids), lines.line_numbers, ids)


def read_stm(lines: Lines) -> UtteranceLines:
    """A segment for each line, in the order of time."""
    form = "'RECORDING CHANNEL SPEAKER START END words'"
    lines = _without_comments(lines)
    recordings, channels, starts, ends, texts = lines.parse(STM, form)
    return _in_order(
        lines, texts, recordings, channels, np.stack([parse_floats(starts), parse_floats(ends)])
    )


def read_ctm(lines: Lines) -> UtteranceLines:
    """A word for each line, in the order of time."""
    lines = _without_comments(lines)
    lines.refuse(lines.matching(r"\s<ALT(_BEGIN|_END)?>"), "alternatives in CTM cannot be read")
    recordings, channels, starts, durations, words = lines.parse(
        CTM, "'RECORDING CHANNEL START DURATION word'"
    )
    times = np.stack([parse_floats(starts), parse_floats(durations)]).cumsum(0)
    return _in_order(lines, words, recordings, channels, times)


def ctm_sentences(lines: Lines) -> UtteranceLines:
    words = read_ctm(lines)
    assert words.times is not None
    pauses = words.times[0] - np.roll(words.times[1], 1) >= SENTENCE_PAUSE
    starts = np.flatnonzero(pauses | (np.diff(first_seen_codes(words.track_keys), prepend=-1) != 0))
    texts = join_rows(words.texts, np.append(starts, len(words.texts)))
    return UtteranceLines(texts, words.recordings.take(starts), words.line_numbers[starts])


def without_markup(texts: pa.Array) -> pa.Array:
    """The text with the first of each { a / b }, and with optional (words) as plain ones."""
    texts = pc.replace_substring_regex(texts, IGNORED_SEGMENT, "")
    innermost = r"\{\s*(?:@\s*)?([^{}/]*?)\s*/[^{}]*\}"
    while pc.match_substring_regex(texts, innermost).true_count:
        texts = pc.replace_substring_regex(texts, innermost, r"\1")
    return collapse_spaces(pc.replace_substring_regex(texts, r"(^|\s)\(([^()\s]+)\)", r"\1\2"))


def _without_comments(lines: Lines) -> Lines:
    return lines.filter(~lines.matching("^;;"))


def _in_order(
    lines: Lines,
    texts: pa.Array,
    recordings: pa.Array,
    channels: pa.Array,
    times: NDArray[np.float64],
) -> UtteranceLines:
    order = np.lexsort((times[0], first_seen_codes(channels), first_seen_codes(recordings)))
    return UtteranceLines(
        texts=texts.take(order),
        recordings=recordings.take(order),
        line_numbers=lines.line_numbers[order],
        channels=channels.take(order),
        times=times[:, order],
    )


def has_markup(texts: pa.Array) -> NDArray[np.bool_]:
    return to_numpy(pc.match_substring_regex(texts, r"\{[^{}]*/[^{}]*\}|(^|\s)\([^()\s]+\)(\s|$)"))
