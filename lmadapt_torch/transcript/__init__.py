"""Finished transcripts: segments, timed words and changes; and writing subtitles or CTM."""

from lmadapt_torch.transcript.changes import Change, changes_from
from lmadapt_torch.transcript.ctm import bare_words, ctm_line
from lmadapt_torch.transcript.segments import Hypothesis, Segment, join_texts
from lmadapt_torch.transcript.subtitles import SUBTITLE_FORMATS, subtitle_lines
from lmadapt_torch.transcript.term_index import TermIndex
from lmadapt_torch.transcript.timed_text import TimedText
from lmadapt_torch.transcript.word_columns import word_column, words_by_id
from lmadapt_torch.transcript.words import TimedToken, TimedWord, words_of_tokens
from lmadapt_torch.transcript.written_forms import as_written

__all__ = [
    "SUBTITLE_FORMATS",
    "Change",
    "Hypothesis",
    "Segment",
    "TermIndex",
    "TimedText",
    "TimedToken",
    "TimedWord",
    "as_written",
    "bare_words",
    "changes_from",
    "ctm_line",
    "join_texts",
    "subtitle_lines",
    "word_column",
    "words_by_id",
    "words_of_tokens",
]
