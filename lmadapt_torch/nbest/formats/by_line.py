"""N-best lists with a hypothesis on each line: Moses's and NeMo's."""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import Lines, TextFile
from lmadapt_torch.files.lines import NUMBER, first_seen_codes, parse_floats
from lmadapt_torch.files.strings import STRING
from lmadapt_torch.nbest.lists import NbestLists


def read_moses(file: TextFile) -> NbestLists:
    """Reads Moses's lists, whose fields stand between |||."""
    lines = Lines.read([file])
    ids, texts, scores = lines.parse(
        rf"(?P<id>[^|]+?)\s*\|\|\|(?P<text>.*?)\|\|\|.*?\|\|\|\s*(?P<score>{NUMBER})(?:\s*\|\|\|.*)?",
        "'ID ||| words ||| features ||| score'",
    )
    utterances = first_seen_codes(ids)
    lines.refuse(np.diff(utterances, prepend=0) < 0, "the id '{}' is repeated", ids)
    return NbestLists.of(
        file.path, ids.unique(), utterances, texts, {"score": parse_floats(scores)}
    )


def read_nemo(file: TextFile, list_size: int | None) -> NbestLists:
    """The utterances are numbered from 0."""
    lines = Lines.read([file])
    path = file.path
    texts, scores = lines.parse(rf"(?:(?P<text>.*)\t)?\s*(?P<score>{NUMBER})", "'words<TAB>score'")
    if list_size is None and (
        named := re.search(r"(?:width|beam_size|_bw)_?([1-9]\d*)", path.name)
    ):
        list_size = int(named[1])
    if list_size is None:
        raise LmadaptError(f"{path}: NeMo's lists have no ids. Give their size, by --list-size.")
    utterances: NDArray[np.int64] = np.arange(len(lines)) // list_size
    ids = pa.array(np.unique(utterances)).cast(STRING)
    lists = NbestLists.of(path, ids, utterances, texts, {"score": parse_floats(scores)})
    if len(lines) % list_size:
        raise LmadaptError(f"{path}: its {len(lines)} lines do not make lists of {list_size}.")
    return lists
