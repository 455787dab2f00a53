"""N-best lists in lmadapt's own JSON Lines, and Vosk's results."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import Block, TextFile
from lmadapt_torch.files.jsonl import parse_records, parse_table
from lmadapt_torch.files.strings import STRING, collapse_spaces, normalise_text, to_numpy

_SCORES = ("score", "am", "lm", "first_pass_score")
_HYPOTHESIS = pa.struct({"text": STRING} | dict.fromkeys(_SCORES, pa.float64()))
_SCHEMA = pa.schema({"id": STRING, "doc": STRING, "ref": STRING, "hyps": pa.list_(_HYPOTHESIS)})
_NEXT_VALUE = re.compile(r"\S")
_FORM = 'an object with an "id", and "hyps" that each have a "text" and a "score"'


class ScoredTexts(NamedTuple):
    name: str  # what to call the source in a message
    ids: pa.Array  # [utterances]
    docs: pa.Array  # [utterances] null where none is given
    refs: pa.Array  # [utterances] likewise
    utterances: NDArray[np.int64]  # [hypotheses] sorted
    texts: pa.Array  # [hypotheses]
    scores: dict[str, NDArray[np.float64]]  # each [hypotheses]

    @property
    def best(self) -> pa.Array:
        """The text with the highest score [utterances]; an empty one where there is none."""
        order = np.lexsort((-self.scores["score"], self.utterances))
        firsts = pc.index_in(pa.array(np.arange(len(self.ids))), pa.array(self.utterances))
        return self.texts.take(order).take(firsts).fill_null("")


def read_jsonl(file: TextFile) -> ScoredTexts:
    block = file.read()
    path = file.path
    table = parse_table(block, _SCHEMA)
    if table is None or table["id"].null_count or table["hyps"].null_count:
        is_vosk = re.match(rb'\s*\{\s*"(alternatives|partial)"', block.data)
        return of_records(
            _of_vosk(block) if is_vosk else parse_records(block), str(path), file.compose
        )
    return _of_table(table, str(path), file.compose)


def _of_vosk(block: Block) -> Iterator[tuple[str, Any]]:
    """Its results, numbered from 0. Each may run over lines, and partial ones are passed over."""
    text = block.data.decode()
    decoder = json.JSONDecoder()
    place = 0
    count = 0
    while found := _NEXT_VALUE.search(text, place):
        where = f"{block.path}, result {count}"
        try:
            record, place = decoder.raw_decode(text, found.start())
            if "partial" in record:
                continue
            hyps = [
                {"text": each["text"], "score": each["confidence"]}
                for each in record["alternatives"]
            ]
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise LmadaptError(
                f'{where}: expected Vosk\'s "alternatives", each with a "text" and a "confidence".'
            ) from error
        yield where, {"id": count, **record, "hyps": hyps}
        count += 1


def of_records(records: Iterable[tuple[str, Any]], name: str, compose: bool = True) -> ScoredTexts:
    """The slow way: from Python's objects, each with where it came from."""
    rows = []
    for where, record in records:
        try:
            labels = {key: record.get(key) for key in ("id", "doc")}
            row = {**record, **{key: str(v) for key, v in labels.items() if v is not None}}
            if "hyps" not in row and "alternatives" in row:
                row["hyps"] = [each | {"score": each["confidence"]} for each in row["alternatives"]]
            row["hyps"] = list(map(_with_numbers, row["hyps"]))
            rows.append(pa.Table.from_pylist([row], _SCHEMA))
        except (
            pa.ArrowException,
            AttributeError,
            LookupError,
            TypeError,
            ValueError,
            OverflowError,
        ) as error:
            raise LmadaptError(f"{where}: expected {_FORM}.") from error
        if labels["id"] is None:
            raise LmadaptError(f"{where}: expected {_FORM}.")
    return _of_table(pa.concat_tables([_SCHEMA.empty_table(), *rows]), name, compose)


def _with_numbers(hypothesis: Any) -> Any:
    """Some programs write scores between quotes."""
    return {
        **hypothesis,
        **{key: float(hypothesis[key]) for key in _SCORES if isinstance(hypothesis.get(key), str)},
    }


def _of_table(table: pa.Table, name: str, compose: bool) -> ScoredTexts:
    ids, docs, refs, lists = (column.combine_chunks() for column in table.columns)
    utterances = to_numpy(pc.list_parent_indices(lists)).astype(np.int64)
    texts, *columns = lists.flatten().flatten()
    given = dict(zip(_SCORES, columns, strict=True))
    given["score"] = pc.coalesce(given["score"], pc.add(given["am"], given["lm"]))
    for key, column in {"text": texts, "score": given["score"]}.items():
        if column.null_count:
            missing = ids[utterances[to_numpy(column.is_null()).argmax()]]
            raise LmadaptError(f"{name}: a hypothesis of '{missing}' has no \"{key}\".")
    for key, column in given.items():
        if 0 < column.null_count < len(column):
            notice(f'{name}: only some hypotheses have "{key}", so it is not used.')
    whole = [key for key, column in given.items() if len(column) and not column.null_count]
    scores = {key: to_numpy(given[key]) for key in ("score", *whole)}
    refs = collapse_spaces(normalise_text(refs))
    texts = normalise_text(texts, compose=compose)
    return ScoredTexts(
        name, normalise_text(ids), normalise_text(docs), refs, utterances, texts, scores
    )
