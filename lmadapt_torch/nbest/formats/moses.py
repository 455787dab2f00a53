"""Moses's N-best lists: fields between |||."""

import numpy as np

from lmadapt_torch.files import Lines, TextFile
from lmadapt_torch.files.lines import NUMBER, first_seen_codes, parse_floats
from lmadapt_torch.nbest.lists import NbestLists


def read_moses(file: TextFile) -> NbestLists:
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
