"""Finished transcripts: segments and timed words, and writing them as subtitles or CTM."""

from lmadapt_torch.transcript.ctm import bare_words, ctm_line
from lmadapt_torch.transcript.segments import Hypothesis, Segment, join_texts
from lmadapt_torch.transcript.subtitles import SUBTITLE_FORMATS, subtitle_lines
from lmadapt_torch.transcript.word_columns import word_column, words_by_id
from lmadapt_torch.transcript.words import TimedToken, TimedWord, words_of_tokens

__all__ = [
    "SUBTITLE_FORMATS",
    "Hypothesis",
    "Segment",
    "TimedToken",
    "TimedWord",
    "bare_words",
    "ctm_line",
    "join_texts",
    "subtitle_lines",
    "word_column",
    "words_by_id",
    "words_of_tokens",
]
