"""Transcripts: every format that holds one, editing them in place, and their error rates."""

from lmadapt_torch.transcript.formats.ctm import bare_words, ctm_line
from lmadapt_torch.transcript.formats.subtitles import SUBTITLE_FORMATS, subtitle_lines
from lmadapt_torch.transcript.segments import Change, Hypothesis, Segment, join_texts
from lmadapt_torch.transcript.words import (
    TimedText,
    TimedToken,
    TimedWord,
    word_column,
    words_by_id,
    words_of_tokens,
)
