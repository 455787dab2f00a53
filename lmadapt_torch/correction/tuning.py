"""Examples to fit on, from transcripts and their references."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmadapt_torch.correction.corrector import Corrector, Draft, windows
from lmadapt_torch.correction.fitting import Examples
from lmadapt_torch.correction.labels import aligned_places, errors_mended
from lmadapt_torch.correction.passage import Passage
from lmadapt_torch.tensors import take


def examples_of(
    corrector: Corrector,
    draft: Draft,
    reference: str,
    features: Sequence[str] | None = None,
    span: tuple[int, int] | None = None,
) -> Iterator[Examples]:
    """Those of each window of the draft that has candidates; by default with all features.

    With a `span` of characters, they are only of that part.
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
