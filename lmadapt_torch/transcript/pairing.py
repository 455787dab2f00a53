"""Pairing each reference with its output: by id, by line, by recording, or by time."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import Lines, TextFile
from lmadapt_torch.files.lines import first_seen_codes, is_duplicate
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.files.strings import join_rows, to_numpy
from lmadapt_torch.transcript.formats.detection import named_format
from lmadapt_torch.transcript.formats.nist import IGNORED_SEGMENT
from lmadapt_torch.transcript.formats.utterances import UtteranceLines
from lmadapt_torch.transcript.references import (
    Transcripts,
    TranscriptSource,
    of_file,
    read_transcripts,
    transcript_format,
)

_FLAG = "--transcript-format"


class Pairs(NamedTuple):
    references: pa.Array
    outputs: pa.Array
    optional_words: bool  # whether a reference's (word) is sclite's markup


def read_pairs(
    references: TranscriptSource, output: TranscriptSource, encoding: str | None, format: str | None
) -> Pairs:
    """What the output lacks is paired with an empty text."""
    reference, hypothesis = _read_both(references, output, encoding, format)
    optional_words = reference.format in ("trn", "stm")
    is_for_sclite = reference.format == "stm" and hypothesis.format == "ctm"
    if is_for_sclite and reference.timed and hypothesis.timed:
        return Pairs(*_by_time(reference.timed, hypothesis.timed, hypothesis.name), optional_words)
    ids = min(hypothesis.keys, key=lambda keys: reference.places(keys).null_count)
    places = reference.places(ids)
    has_lines = "lines" in (reference.format, hypothesis.format)
    is_one_recording = reference.is_one_recording or hypothesis.is_one_recording
    if is_one_recording and (places.null_count or has_lines):
        return Pairs(_as_one_text(reference), _as_one_text(hypothesis), optional_words)
    if has_lines and (places.null_count or reference.format == hypothesis.format):
        if len(reference.texts) != len(ids):
            raise LmadaptError(
                f"{reference.name} has {len(reference.texts)} utterance(s) and {hypothesis.name} "
                f"has {len(ids)}. Without ids, each needs a line in both, even if that is blank."
            )
        return Pairs(reference.texts, hypothesis.texts, optional_words)
    reference.of(ids, hypothesis.name)  # raises if the references lack an id
    every_reference = pa.array(np.arange(len(reference.texts)))
    texts = hypothesis.texts.take(pc.index_in(every_reference, places.cast(pa.int64())))
    if texts.null_count:
        notice(
            f"{hypothesis.name} lacks {texts.null_count} utterance(s), so their words count as "
            f"deleted."
        )
    return Pairs(reference.texts, texts.fill_null(""), optional_words)


def _as_one_text(side: Transcripts) -> pa.Array:
    return join_rows(side.texts, np.array([0, len(side.texts)]))


def _read_both(
    references: TranscriptSource, output: TranscriptSource, encoding: str | None, format: str | None
) -> tuple[Transcripts, Transcripts]:
    """A file's first words are ids if they look it, or if the other side has the same ones."""
    sides: list[Transcripts] = []
    doubtful: dict[int, TextFile] = {}
    for side, source in enumerate((references, output)):
        if not isinstance(source, str | os.PathLike) or is_folder(Path(source)):
            sides.append(read_transcripts(source, encoding, format, references=side == 0))
            continue
        file = TextFile(source, encoding)
        found = transcript_format(file)
        if not (found and named_format(file.path)):  # a telling name wins over the given format
            found = format or found
        if found is None and not _begins_with_ids(file):
            found = "lines"
            doubtful[side] = file
        sides.append(of_file(file, found, references=side == 0))
    keyed = list(sides)
    for side, file in doubtful.items():
        with suppress(LmadaptError):
            keyed[side] = of_file(file, "kaldi", references=side == 0)
    if (
        not doubtful
        or "lines" in (keyed[0].format, keyed[1].format)
        or keyed[0].places(keyed[1].ids).null_count
    ):
        return sides[0], sides[1]
    if len(doubtful) == len(sides):
        notice(
            f"the first word of each line, such as '{keyed[0].ids[0]}', is taken for an id. If "
            f"it is spoken, give {_FLAG} lines; if not, {_FLAG} kaldi."
        )
    return keyed[0], keyed[1]


def _begins_with_ids(file: TextFile) -> bool:
    lines = Lines.read([file])
    return bool(2 * lines.matching(r"^\S*[\d_/]").sum() > len(lines))


def _by_time(
    segments: UtteranceLines, words: UtteranceLines, name: str
) -> tuple[pa.Array, pa.Array]:
    """Pairs words with segments.

    As in sclite, a word goes to the first segment that ends after its middle, or to the last.
    """
    assert segments.times is not None and words.times is not None
    known = segments.track_keys
    heard = words.track_keys
    has_one_channel = not is_duplicate(segments.recordings.filter(~is_duplicate(known))).any()
    if has_one_channel:  # then the two files may name it differently
        known = segments.recordings
        heard = words.recordings
    of_segments = first_seen_codes(known)
    of_words = pc.index_in(heard, known.unique())
    if of_words.null_count:
        raise LmadaptError(
            f"the references lack the recording '{heard[to_numpy(of_words.is_null()).argmax()]}' "
            f"of {name}."
        )
    # On one time line, where each recording has a span of its own.
    span = max(segments.times.max(initial=0), words.times.max(initial=0)) + 1
    of_words = to_numpy(of_words)
    ends = np.maximum.accumulate(of_segments * span + segments.times[1])
    owners = np.searchsorted(ends, of_words * span + words.times.mean(0), "right")
    owners = np.minimum(owners, np.searchsorted(of_segments, of_words, "right") - 1)
    order = np.argsort(owners, kind="stable")
    outputs = join_rows(
        words.texts.take(order), np.searchsorted(owners[order], np.arange(len(ends) + 1))
    )
    scored = pc.invert(pc.match_substring_regex(segments.texts, IGNORED_SEGMENT))
    return segments.texts.filter(scored), outputs.filter(scored)
