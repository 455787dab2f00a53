"""Decoded texts with the notes' terms as the notes write them, and not in the labels' spelling."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.files.strings import string_array
from lmadapt_torch.search.ctc.result import Decoded
from lmadapt_torch.search.notes import PreparedNotes
from lmadapt_torch.transcript import TimedText, as_written, word_column


def with_written_terms(decoded: Decoded, notes: PreparedNotes) -> Decoded:
    """Rewrites each best text and its words. The error rates stay those of the labels' spelling."""
    texts = []
    for number, (name, text) in enumerate(decoded.best.items()):
        timed = TimedText(text, tuple(decoded.words[name]))
        terms = notes.terms_of(number)
        texts.append(timed if terms is None else as_written(timed, terms))
    lists = decoded.lists
    is_best = pa.array(np.isin(np.arange(len(lists.texts)), lists.offsets))
    written = pc.replace_with_mask(lists.texts, is_best, string_array(each.text for each in texts))
    words = word_column(each.words for each in texts)
    return replace(decoded, lists=replace(lists, texts=written), _timed=lambda: words)
