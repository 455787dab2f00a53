"""Moses's N-best lists: fields between |||."""

from pathlib import Path

import numpy as np

from lmadapt_torch.files import Lines
from lmadapt_torch.files.lines import NUMBER, first_seen_codes, parse_floats
from lmadapt_torch.nbest.lists import NbestLists


def read_moses(path: Path) -> NbestLists:
    lines = Lines.read([path])
    ids, texts, scores = lines.parse(
        rf"(?P<id>[^|]+?)\s*\|\|\|(?P<text>.*?)\|\|\|.*?\|\|\|\s*(?P<score>{NUMBER})(?:\s*\|\|\|.*)?",
        "'ID ||| words ||| features ||| score'",
    )
    utterances = first_seen_codes(ids)
    lines.refuse(np.diff(utterances, prepend=0) < 0, "the id '{}' is repeated", ids)
    return NbestLists.of(path, ids.unique(), utterances, texts, {"score": parse_floats(scores)})
