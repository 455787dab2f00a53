"""SubRip (SRT) and WebVTT subtitles."""

import html

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import Lines, TextFile
from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.files.strings import collapse_spaces, join_rows, string_array, to_numpy
from lmadapt_torch.text.formats.utterances import Utterances

STAMP = r"(?:\d+:)?\d+:\d+[.,:]\d+"
TIMING = rf"{STAMP}\s*-->\s*{STAMP}"
RUBY_READING = r"<rt\b[^<>]*>[^<>]*"  # it shows how the characters before it are said
# Tags, styles, sounds in brackets, notes of music, and the dash or arrows of a new speaker.
_UNSPOKEN = RUBY_READING + r"|</?[\pL\d][^<>]*>|\{\\[^{}]*\}|\[[^\[\]]*\]|[♪♫]"
_TURN = r"^\s*(-+|–|>>+)\s*"


def read_subtitles(file: TextFile) -> Utterances:
    """A text for each cue; or for each sentence, if there is punctuation to tell them by."""
    lines = Lines.read([file], blank=True)
    is_timing = lines.matching(f"^{TIMING}")
    is_blank = lines.matching("^$")
    lines.refuse(lines.matching(r"^[\d:.,\s]+-->") & ~is_timing, "expected 'START --> END'")
    if not is_timing.any() and not is_blank.all() and not lines.matching("^WEBVTT")[0]:
        raise LmadaptError(f"{file.path}: these are no subtitles, as no line has 'START --> END'.")
    opens = np.append(True, is_blank[:-1])
    paragraphs = opens.cumsum()
    is_aside = np.isin(paragraphs, paragraphs[opens & lines.matching(r"^(NOTE|STYLE|REGION)\b")])
    is_label = np.append(is_timing[1:], False) & (opens | lines.matching(r"^\d+$"))
    cues = is_timing.cumsum()
    spoken = np.flatnonzero((cues > 0) & ~(is_timing | is_blank | is_label | is_aside))
    texts = pc.replace_substring_regex(lines.text.take(spoken), _UNSPOKEN, "")
    if pc.match_substring(texts, "&").true_count:
        texts = string_array(map(html.unescape, texts.to_pylist()))
    texts = collapse_spaces(
        pc.replace_substring(pc.replace_substring_regex(texts, _TURN, ""), "\xa0", " ")
    )
    kept = to_numpy(pc.binary_length(texts)) > 0
    if lines.matching(f"<{STAMP}>").any():  # rolling captions repeat the line before
        kept[kept] = np.diff(first_seen_codes(texts.filter(kept)), prepend=-1) != 0
    return Utterances.of_file(as_sentences(texts.filter(kept), cues[spoken][kept]), file.path)


def as_sentences(texts: pa.Array, cues: NDArray[np.int64]) -> pa.Array:
    """Join the lines of each cue, and a cue with the next where a sentence runs on."""
    ends = to_numpy(pc.match_substring_regex(texts, r"[.!?…。！？]\W*$"))
    if ends.sum() <= 0.1 * len(texts):
        ends = np.diff(cues, append=-1) != 0
    return join_rows(
        texts, np.unique(np.concatenate([[0], np.flatnonzero(ends) + 1, [len(texts)]]))
    )
