"""N-best lists in a folder of keyed files: ESPnet's and Kaldi's."""

import re
from pathlib import Path

import pyarrow.compute as pc

from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.files import Lines
from lmadapt_torch.files.lines import (
    KEYED_TEXT,
    NUMBER,
    first_seen_codes,
    is_duplicate,
    parse_floats,
)
from lmadapt_torch.files.paths import files_in, plain_name
from lmadapt_torch.files.strings import join, string_array, to_numpy
from lmadapt_torch.nbest.formats.conventions import require_files, with_totals
from lmadapt_torch.nbest.lists import NbestLists

KALDI_FILES = {
    "text": r"(.*[._-])?(text|words|txt|tra)",
    "ac_cost": r".*(ac_cost|acwt)",
    "lm_cost": r".*(lm_cost|lmwt|lmwt\.withlm)",
}

_ESPNET_FOLDER = r"(\d+)best_recog"


def espnet_files(folder: Path) -> list[Path]:
    paths = files_in(folder)
    return [p for p in paths if plain_name(p) == "text" and re.match(_ESPNET_FOLDER, p.parent.name)]


def read_espnet(folder: Path, options: ReadOptions) -> NbestLists:
    """Reads a folder for each rank, with `text` and `score`."""
    paths = require_files(espnet_files(folder), folder, "1best_recog/text")
    ranks = string_array(str(int(path.parent.name.partition("best")[0])) for path in paths)
    lines = Lines.read(list(map(options.open, paths)))
    ids, texts = lines.parse(KEYED_TEXT, "'ID words'")
    score_paths = (path.with_name(path.name.replace("text", "score")) for path in paths)
    scored = Lines.read(list(map(options.open, score_paths)))
    score_ids, scores = scored.parse(
        rf"(?P<id>\S+)\s+(?:tensor\()?(?P<score>{NUMBER})(?:[,)].*)?", "'ID score'"
    )
    keys, score_keys = (
        join([names, ranks.take(source.files)], "-")
        for names, source in ((ids, lines), (score_ids, scored))
    )
    lines.refuse(is_duplicate(keys), "the id '{}' is repeated", ids)
    scored.refuse(is_duplicate(score_keys), "the id '{}' is repeated", score_ids)
    places = pc.index_in(keys, score_keys)
    lines.refuse(to_numpy(places.is_null()), "'{}' has no score", ids)
    totals = parse_floats(scores.take(places))
    order = parse_floats(ranks.take(lines.files))
    return NbestLists.of(
        folder, ids.unique(), first_seen_codes(ids), texts, {"score": totals}, order
    )


def kaldi_files(folder: Path, kind: str) -> list[Path]:
    return [p for p in files_in(folder) if re.fullmatch(KALDI_FILES[kind], plain_name(p))]


def read_kaldi_lists(folder: Path, options: ReadOptions) -> NbestLists:
    """Reads `text`, `ac_cost` and `lm_cost`, which are keyed by utterance and rank."""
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
