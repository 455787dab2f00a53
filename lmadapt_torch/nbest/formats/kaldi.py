"""Kaldi's N-best lists: `text`, `ac_cost` and `lm_cost`, keyed by utterance and rank."""

import re
from pathlib import Path

import pyarrow.compute as pc

from lmadapt_torch.files import Lines
from lmadapt_torch.files.lines import NUMBER, first_seen_codes, parse_floats
from lmadapt_torch.files.paths import files_in, plain_name
from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.nbest.formats.conventions import require_files, with_totals
from lmadapt_torch.nbest.lists import NbestLists
from lmadapt_torch.text import ReadOptions

KALDI_FILES = {
    "text": r"(.*[._-])?(text|words|txt|tra)",
    "ac_cost": r".*(ac_cost|acwt)",
    "lm_cost": r".*(lm_cost|lmwt|lmwt\.withlm)",
}


def kaldi_files(folder: Path, kind: str) -> list[Path]:
    return [p for p in files_in(folder) if re.fullmatch(KALDI_FILES[kind], plain_name(p))]


def read_kaldi(folder: Path, options: ReadOptions) -> NbestLists:
    lines, *costs = (
        Lines.read(list(map(options.open, require_files(kaldi_files(folder, kind), folder, kind))))
        for kind in KALDI_FILES
    )
    keys, ids, ranks, texts = lines.parse(
        r"(?P<key>(?P<id>\S+)-(?P<rank>\d+))(?:\s+(?P<text>.*))?", "'UTTERANCE-RANK words'"
    )
    lines.refuse_repeats(keys)
    scores = {}
    for name, source in zip(("am", "lm"), costs, strict=True):
        cost_keys, values = source.parse(
            rf"(?P<key>\S+)\s+(?P<cost>{NUMBER})", "'UTTERANCE-RANK cost'"
        )
        source.refuse_repeats(cost_keys)
        places = pc.index_in(keys, cost_keys)
        lines.refuse(to_numpy(places.is_null()), f"'{{}}' has no {name} cost", keys)
        scores[name] = -parse_floats(values.take(places))
    return with_totals(
        NbestLists.of(
            folder, ids.unique(), first_seen_codes(ids), texts, scores, parse_floats(ranks)
        )
    )
