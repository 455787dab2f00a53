"""N-best lists with a hypothesis on each line: those of Moses, NeMo and SRILM."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import Lines, TextFile
from lmadapt_torch.files.lines import NUMBER, first_seen_codes, parse_floats
from lmadapt_torch.files.strings import STRING, join_rows, split_words, string_array
from lmadapt_torch.nbest.formats.conventions import utterance_ids, with_totals
from lmadapt_torch.nbest.lists import NbestLists, Scores

THREE_SCORES = rf"(?P<am>{NUMBER})\s+(?P<lm>{NUMBER})\s+\d+(?:\s+(?P<text>.*))?"

_BYTELOG = 1024 / 10000.5  # in natural logs
_TIMED_WORD = rf"\S+\s+\(\s+st:\s+{NUMBER}\s+et:\s+{NUMBER}\s+g:\s+{NUMBER}\s+a:\s+{NUMBER}\s+\)"
_NOT_WORDS = string_array(["-pau-", "<s>", "</s>"])
_FIELDS = 11  # of a timed word
_DECIPHER_SCALE = 8  # its totals hold the language model's score this many times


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


def read_srilm(files: Sequence[TextFile], name: Path) -> NbestLists:
    lines = Lines.read(files)
    headers = lines.matching(r"^NBestList[12]\.0$")
    timed = np.isin(lines.files, lines.files[lines.matching(r"^NBestList2\.0$")])[~headers]
    lines = lines.filter(~headers)
    scores = Scores()
    if not headers.any():
        am, lm, texts = lines.parse(THREE_SCORES, "'acoustic lm word-count words'")
        scores = {"am": parse_floats(am) * math.log(10), "lm": parse_floats(lm) * math.log(10)}
    elif not timed.any():
        totals, texts = lines.parse(rf"\((?P<total>{NUMBER})\)\s*(?P<text>.*)", "'(score) words'")
        scores = {"score": parse_floats(totals) * _BYTELOG / _DECIPHER_SCALE}
    else:
        totals, texts = lines.parse(
            rf"\((?P<total>{NUMBER})\)(?P<text>(?:\s+{_TIMED_WORD})*)",
            "'(score) word ( st: T et: T g: G a: A ) ...', as in all files if in one",
        )
        texts, am, lm = _timed_words(texts)
        scores = {"score": parse_floats(totals) * _BYTELOG / _DECIPHER_SCALE, "am": am, "lm": lm}
    words, offsets = split_words(texts)
    texts = join_rows(pc.if_else(pc.is_in(words, _NOT_WORDS), "", words), offsets)
    ranks = lines.line_numbers.astype(float)
    lists = NbestLists.of(name, utterance_ids(files), lines.files, texts, scores, ranks)
    return lists if "score" in scores else with_totals(lists)


def _timed_words(texts: pa.Array) -> tuple[pa.Array, NDArray[np.float64], NDArray[np.float64]]:
    """Each line's words, and its two scores. What starts within the last word is a phone."""
    fields, offsets = split_words(texts)
    firsts = np.arange(0, len(fields), _FIELDS)
    offsets = offsets // _FIELDS
    starts, ends, lm, am = (parse_floats(fields.take(firsts + place)) for place in (3, 5, 7, 9))
    rows = np.arange(len(texts)).repeat(np.diff(offsets))
    shifts = rows * (ends.max(initial=0) + 1)  # puts each line's times after those of the last
    latest_ends = np.maximum.accumulate(np.append(-1, ends + shifts))[:-1]
    kept = np.flatnonzero(starts + shifts > latest_ends)
    sums = [np.bincount(rows[kept], part[kept], len(texts)).astype(np.float64) for part in (am, lm)]
    words = join_rows(fields.take(firsts[kept]), np.searchsorted(kept, offsets))
    return words, sums[0] * _BYTELOG, sums[1] * _BYTELOG / _DECIPHER_SCALE
