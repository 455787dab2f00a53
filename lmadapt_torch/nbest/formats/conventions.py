"""What several toolkits' formats share: totals from two scores, and ids from file names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.paths import plain_name
from lmadapt_torch.files.strings import normalise_text, string_array
from lmadapt_torch.nbest.lists import NbestLists

# In a tie, the one nearest to the usual 10 wins.
_LM_SCALES = sorted(np.arange(1, 30.5, 0.5), key=lambda scale: abs(scale - 10))


def with_totals(lists: NbestLists) -> NbestLists:
    """Adds score = lm + am / scale, at the scale that best explains the order of the lists."""
    am = lists.scores["am"]
    lm = lists.scores["lm"]
    within = np.diff(lists.utterances) == 0

    def n_out_of_order(scale: float) -> int:
        return int((np.diff(lm + am / scale) > 1e-6)[within].sum())

    scale = min(_LM_SCALES, key=n_out_of_order)
    return replace(lists, scores={"score": lm + am / scale, "am": am, "lm": lm})


def require_files(paths: list[Path], folder: Path, name: str) -> list[Path]:
    if not paths:
        raise LmadaptError(f"{folder}: expected a folder with a file named {name}.")
    return paths


def utterance_ids(files: Sequence[TextFile]) -> pa.Array:
    suffix = r"(?i)\.(score|nbest\d?|txt|lat|slf|htk|lattice)$"
    names = (re.sub(suffix, "", plain_name(file.path)).encode(errors="replace") for file in files)
    return normalise_text(string_array(names))
