"""N-best lists as ESPnet, Kaldi, Moses and NeMo write them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.nbest.lists import NbestLists
from lmadapt_torch.text.files import files_in, plain_name
from lmadapt_torch.text.lines import KEYED_TEXT, NUMBER, Lines, codes, floats, repeats
from lmadapt_torch.text.strings import STRING, join, numbers, strings

KALDI_FILES = {
    "text": r"(.*[._-])?(text|words|txt|tra)",
    "ac_cost": r".*(ac_cost|acwt)",
    "lm_cost": r".*(lm_cost|lmwt|lmwt\.withlm)",
}

_ESPNET_FOLDER = r"(\d+)best_recog"
_LM_SCALES = sorted(np.arange(1, 30.5, 0.5), key=lambda scale: abs(scale - 10))


def espnet_files(folder: Path) -> list[Path]:
    paths = files_in(folder)
    return [p for p in paths if plain_name(p) == "text" and re.match(_ESPNET_FOLDER, p.parent.name)]


def read_espnet(folder: Path) -> NbestLists:
    paths = _some(espnet_files(folder), folder, "1best_recog/text")
    ranks = strings(str(int(path.parent.name.partition("best")[0])) for path in paths)
    lines = Lines.read(paths)
    ids, texts = lines.parse(KEYED_TEXT, "'ID words'")
    scored = Lines.read([path.with_name(path.name.replace("text", "score")) for path in paths])
    score_ids, scores = scored.parse(
        rf"(?P<id>\S+)\s+(?:tensor\()?(?P<score>{NUMBER})(?:[,)].*)?", "'ID score'"
    )
    keys, score_keys = (
        join([names, ranks.take(source.files)], "-")
        for names, source in ((ids, lines), (score_ids, scored))
    )
    lines.refuse(repeats(keys), "the id '{}' is repeated", ids)
    scored.refuse(repeats(score_keys), "the id '{}' is repeated", score_ids)
    places = pc.index_in(keys, score_keys)
    lines.refuse(numbers(places.is_null()), "'{}' has no score", ids)
    totals, order = floats(scores.take(places)), floats(ranks.take(lines.files))
    return NbestLists.of(folder, ids.unique(), codes(ids), texts, {"score": totals}, order)


def kaldi_files(folder: Path, kind: str) -> list[Path]:
    return [p for p in files_in(folder) if re.fullmatch(KALDI_FILES[kind], plain_name(p))]


def read_kaldi(folder: Path) -> NbestLists:
    lines, *costs = (
        Lines.read(_some(kaldi_files(folder, kind), folder, kind)) for kind in KALDI_FILES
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
        lines.refuse(numbers(places.is_null()), f"'{{}}' has no {name} cost", keys)
        scores[name] = -floats(values.take(places))
    return with_totals(
        NbestLists.of(folder, ids.unique(), codes(ids), texts, scores, floats(ranks))
    )


def with_totals(lists: NbestLists) -> NbestLists:
    """With score = lm + am / scale, at the scale that best explains the order of the lists."""
    am, lm = lists.scores["am"], lists.scores["lm"]
    within = np.diff(lists.utterances) == 0
    scale = min(_LM_SCALES, key=lambda scale: (np.diff(lm + am / scale) > 1e-6)[within].sum())
    return replace(lists, scores={"score": lm + am / scale, "am": am, "lm": lm})


def read_moses(path: Path) -> NbestLists:
    lines = Lines.read([path])
    ids, texts, scores = lines.parse(
        rf"(?P<id>[^|]+?)\s*\|\|\|(?P<text>.*?)\|\|\|.*?\|\|\|\s*(?P<score>{NUMBER})(?:\s*\|\|\|.*)?",
        "'ID ||| words ||| features ||| score'",
    )
    utterances = codes(ids)
    lines.refuse(np.diff(utterances, prepend=0) < 0, "the id '{}' is repeated", ids)
    return NbestLists.of(path, ids.unique(), utterances, texts, {"score": floats(scores)})


def read_nemo(path: Path, list_size: int | None) -> NbestLists:
    """The utterances are numbered from 0."""
    lines = Lines.read([path])
    texts, scores = lines.parse(rf"(?:(?P<text>.*)\t)?\s*(?P<score>{NUMBER})", "'words<TAB>score'")
    if list_size is None and (
        named := re.search(r"(?:width|beam_size|_bw)_?([1-9]\d*)", path.name)
    ):
        list_size = int(named[1])
    if list_size is None:
        raise LmadaptError(f"{path}: NeMo's lists have no ids. Give their size, by --list-size.")
    utterances: NDArray[np.int64] = np.arange(len(lines)) // list_size
    ids = pa.array(np.unique(utterances)).cast(STRING)
    lists = NbestLists.of(path, ids, utterances, texts, {"score": floats(scores)})
    if len(lines) % list_size:
        raise LmadaptError(f"{path}: its {len(lines)} lines do not make lists of {list_size}.")
    return lists


def _some(paths: list[Path], folder: Path, name: str) -> list[Path]:
    if not paths:
        raise LmadaptError(f"{folder}: expected a folder with a file named {name}.")
    return paths
