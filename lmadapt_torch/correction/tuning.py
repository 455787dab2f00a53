"""Examples to fit on, from transcripts and their references."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.correction.candidates import Candidates
from lmadapt_torch.correction.corrector import Corrector, Draft, windows
from lmadapt_torch.correction.fitting import Examples
from lmadapt_torch.correction.passage import Passage, Spans, words_in_turn
from lmadapt_torch.errors import import_extra
from lmadapt_torch.tensors import take, to_host
from lmadapt_torch.text import Corpus
from lmadapt_torch.transcript.scoring.alignment import edit_counts

_MARGIN = 3  # words on each side that are aligned again


def examples_of(
    corrector: Corrector,
    draft: Draft,
    reference: str,
    features: Sequence[str] | None = None,
    span: tuple[int, int] | None = None,
) -> Iterator[Examples]:
    """Yields the examples of each window that has candidates; by default with all features.

    With a `span` of characters, they are only of that part of the draft.
    """
    whole, truth = (
        Passage(text, corrector.language, corrector.device) for text in (draft.text, reference)
    )
    if not (len(whole) and len(truth)):
        return
    places = aligned_places(whole, truth)
    first, last = span or (0, len(draft.text))
    for window in windows(draft.text[first:last]):
        start, end = (first + each for each in window)
        part = draft.part(start, end)
        if (found := corrector.candidates(part.text)) is None:
            continue
        starts = np.append(start + found.text.words.starts, end)
        own_places = take(places, whole.tensor(np.searchsorted(whole.words.starts, starts)))
        evidence = corrector.evidence(found, part.confidences)
        mended = errors_mended(found, truth, own_places)
        yield Examples.of(found, evidence, features or list(evidence.features), mended)


def errors_mended(found: Candidates, reference: Passage, places: Tensor) -> Tensor:
    """[candidates]: the errors around each span, less those with its term in its place.

    A wrong term mends nothing, even if it takes the place of several wrong words. `places` are
    the `aligned_places` of the text.
    """
    text = found.text
    spans = found.spans
    firsts = (spans.firsts - _MARGIN).clamp(min=0)
    ends = (spans.ends + _MARGIN).clamp(max=len(text))
    starts = take(places, firsts)
    truth = _joined(reference.hashes, [Spans(starts, take(places, ends) - starts)])

    words = torch.cat([text.hashes, found.lexicon.written.hashes])
    terms = found.terms
    before = Spans(firsts, spans.firsts - firsts)
    after = Spans(spans.ends, ends - spans.ends)
    old = _joined(words, [before, spans, after])
    new = _joined(words, [before, Spans(terms.firsts + len(text), terms.sizes), after])
    fewer = edit_counts(truth, old) - edit_counts(truth, new)  # substituted, deleted, inserted
    is_right = fewer[:2].sum(0) > 0
    return torch.where(is_right, fewer.sum(0), fewer.sum(0).clamp(max=0))


def aligned_places(text: Passage, reference: Passage) -> Tensor:
    """[words + 1]: how many of the reference's words come before each of the text's."""
    distance = import_extra("rapidfuzz.distance", "notes", "tuning").Levenshtein
    own, true = (to_host(each.hashes >> 4).tolist() for each in (text, reference))
    blocks = np.array([block[1:] for block in distance.opcodes(own, true).as_list()]).reshape(-1, 4)
    places = np.interp(np.arange(len(own) + 1), blocks[:, :2].ravel(), blocks[:, 2:].ravel())
    return text.tensor(places.round().astype(np.int64))


def _joined(hashes: Tensor, parts: list[Spans]) -> Corpus:
    """A document for each row of the parts, of their words in turn."""
    places, offsets = words_in_turn(parts)
    return Corpus(take(hashes, places).abs(), offsets)
