"""The names that a first pass has, each in the one spelling that it should keep."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.correction.language import Language
from lmadapt_torch.errors import import_extra
from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.files.strings import string_array, to_numpy
from lmadapt_torch.notes.archive.found import FoundNotes
from lmadapt_torch.notes.kinds import KIND_FIELD, LIST
from lmadapt_torch.notes.term_index import of_zipf
from lmadapt_torch.text import Documents
from lmadapt_torch.text.words import Words
from lmadapt_torch.transcript import Segment, TimedText

_RARE = of_zipf(3.0)
_NAME = r"^\p{Lu}\pL{3,}$"
_SAME_NAME = 75  # the percentage of letters that two spellings share


def own_names(
    segments: Sequence[Segment], docs: pa.Array, language: str, notes: Sequence[Documents]
) -> FoundNotes:
    """A list of terms for each document, without those that the `notes` spell otherwise."""
    documents = first_seen_codes(docs)
    noted = _rare_words(notes, Language(language))
    lists = [
        _names(
            [segments[row] for row in np.flatnonzero(documents == number).tolist()], language, noted
        )
        for number in range(documents.max() + 1)
    ]
    has_names = np.array(list(map(bool, lists)))
    texts = string_array("\n".join(each) for each in lists if each)
    found = Documents.of_texts(texts, {KIND_FIELD: string_array([LIST] * len(texts))}, "the audio")
    return FoundNotes(
        documents=found if len(texts) else None,
        stories=np.arange(len(texts)),
        assigned=np.where(has_names, has_names.cumsum() - 1, -1)[documents],
        used=[()] * len(texts),
    )


def _names(segments: Sequence[Segment], language: str, noted: list[str]) -> list[str]:
    """Returns the names that have several spellings, each in the one with the most confidence.

    Any other name is left off the list, where it could only take the place of a right word.
    """
    timed = [TimedText(each.text, each.words) for each in segments]
    words = Words.of("".join(f"{each.text}\n" for each in timed))
    confidences = np.concatenate([np.append(each.confidences, np.float32(0)) for each in timed])
    places = np.flatnonzero(words.matching(_NAME) & (Language(language).log_probs(words) < _RARE))
    if not len(places):
        return []
    forms, owners = np.unique(words.form_ids[places], return_inverse=True)
    votes = np.bincount(owners, np.nan_to_num(confidences[words.starts[places]], nan=0.5))
    order = np.argsort(-votes, kind="stable")
    names = words.forms.take(forms[order]).to_pylist()
    lower = [name.lower() for name in names]
    rivals = _are_rivals(lower, lower)
    is_kept = rivals.any(1) & ~np.tril(rivals).any(1) & ~_are_rivals(lower, noted).any(1)
    return [names[number] for number in np.flatnonzero(is_kept)]


def _are_rivals(names: list[str], others: list[str]) -> NDArray[np.bool_]:
    """True [names, others] for two spellings of one name. Harappa and Harappan are two names."""
    rapidfuzz = import_extra("rapidfuzz", "notes", "telling spellings apart")
    cdist = rapidfuzz.process.cdist
    is_like = cdist(names, others, scorer=rapidfuzz.fuzz.ratio, dtype=np.uint8) >= _SAME_NAME
    common = cdist(names, others, scorer=rapidfuzz.distance.Prefix.similarity, dtype=np.int32)
    shorter = np.minimum.outer(list(map(len, names)), list(map(len, others)))
    return np.array(is_like & (common < shorter))


def _rare_words(notes: Sequence[Documents], language: Language) -> list[str]:
    """The rare words, in lower case."""
    words = Words.of("\n".join(line for each in notes for line in each.lines.to_pylist()))
    rare = words.vocabulary.take(np.unique(words.ids[language.log_probs(words) < _RARE]))
    return list(rare.filter(to_numpy(pc.utf8_is_alpha(rare))).to_pylist())
