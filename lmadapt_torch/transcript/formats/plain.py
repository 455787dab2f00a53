"""Plain text: whole, or with a transcript on each line."""

import re

from lmadapt_torch.files.strings import to_nfc
from lmadapt_torch.transcript.formats.utterances import UtteranceLines
from lmadapt_torch.transcript.lines import FILLED_LINE, Line, line_spans
from lmadapt_torch.transcript.speakers import turns_of, with_labels
from lmadapt_torch.transcript.tracks import Track

BLANK_LINE = re.compile(r"\n\s*\n|\r[ \t]*\r(?!\n)")


def text_track(source: str, name: str) -> Track:
    """A name may run on over the end of a line, but not into the next paragraph."""
    lines = []
    done = 0
    for found in FILLED_LINE.finditer(source):
        is_apart = BLANK_LINE.search(source, done, found.start()) is not None
        lines.append(Line(source, *found.span(), is_apart=is_apart))
        done = found.end()
    return Track(name, with_labels(turns_of(lines)), whole=source)


def numbered_tracks(source: str) -> list[Track]:
    """Returns a track for each line, blank or not. They are numbered from 0."""
    return [
        Track(str(number), [Line(source, *span)]) for number, span in enumerate(line_spans(source))
    ]


def keyed_tracks(source: str, utterances: UtteranceLines, *, has_ids_first: bool) -> list[Track]:
    """Returns a track for each utterance that was read from these lines of Kaldi text or trn."""
    assert utterances.ids is not None
    spans = line_spans(source)
    tracks = []
    rows = zip(
        utterances.ids.to_pylist(),
        utterances.texts.to_pylist(),
        utterances.line_numbers,
        strict=True,
    )
    for name, text, number in rows:
        start = (source.rfind if has_ids_first else source.find)(text, *spans[number - 1])
        tracks.append(Track(to_nfc(name), [Line(source, start, start + len(text))]))
    return tracks
