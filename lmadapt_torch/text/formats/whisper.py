"""The JSON of one recording, as Whisper, whisper.cpp and the Hugging Face pipeline write it."""

import json
import re

import numpy as np

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import Block, TextFile
from lmadapt_torch.files.strings import collapse_spaces, normalise_text, string_array
from lmadapt_torch.text.formats.subtitles import as_sentences
from lmadapt_torch.text.formats.utterances import Utterances

SEGMENT_LISTS = ("segments", "transcription", "chunks")
# One of those keys, and then a list of objects, which may be empty.
_SEGMENT_LIST = re.compile(rf'"({"|".join(SEGMENT_LISTS)})"\s*:\s*\[\s*[{{\]]'.encode())


def is_whisper_json(first: Block) -> bool:
    """One object, and so no JSON Lines, with a list of segments."""
    data = first.data
    return b"\n{" not in data and _SEGMENT_LIST.search(data) is not None


def read_whisper(file: TextFile) -> Utterances:
    try:
        record = json.loads(file.read().data)
        segments = next(record[key] for key in SEGMENT_LISTS if isinstance(record.get(key), list))
        texts = string_array([segment["text"] for segment in segments] or [record.get("text", "")])
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        StopIteration,
        RecursionError,
    ) as error:
        raise LmadaptError(
            f'{file.path}: expected Whisper\'s JSON: one object, with "segments" that each have '
            f'a "text".'
        ) from error
    texts = collapse_spaces(normalise_text(texts.fill_null(""), compose=file.compose))
    return Utterances.of_file(as_sentences(texts, np.arange(len(texts))), file.path)
