"""The document of each utterance, for adapting to a first pass."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lmadapt_torch.errors import notice
from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.tensors import from_host, to_host
from lmadapt_torch.text import Corpus
from lmadapt_torch.topics.stories import utterance_stories


def document_numbers(
    docs: pa.Array, heard: Corpus, name: str, *, may_cut: bool = True
) -> NDArray[np.int64]:
    """Numbers each utterance's document, in the order in which the documents first come.

    Those whose document is null are cut into stories by `heard`, which has a document for each.
    """
    numbers = first_seen_codes(docs.fill_null("\0"))
    unnamed = np.flatnonzero(to_numpy(docs.is_null()))
    if len(unnamed) < 2:
        return numbers
    stories = np.zeros_like(unnamed)
    if may_cut:
        stories = to_host(utterance_stories(heard.select(from_host(unnamed, heard.device))))
    found = f"cut into {stories[-1] + 1} stories, in their order" if stories[-1] else "taken as one"
    notice(
        f"{name}: the utterances that name no document are {found}. To name their documents, give "
        "--doc-map or --doc-pattern."
    )
    numbers = numbers.copy()
    numbers[unnamed] = len(docs) + stories
    return first_seen_codes(pa.array(numbers))
