"""Ranked lists as JSON Lines, or their best hypotheses as Kaldi text or trn.

The lists come as a table with a row for each utterance, and the columns of the JSON Lines format.
"""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import open_output
from lmadapt_torch.files.paths import content_suffix, plain_name
from lmadapt_torch.files.strings import join, to_numpy
from lmadapt_torch.transcript import TimedWord, ctm_line

OutputFormat = Literal["jsonl", "kaldi", "trn", "ctm"]


def output_lines(lists: pa.Table, format: OutputFormat) -> Iterable[str]:
    if format == "jsonl":
        return _json_lines(lists)
    has_word_times = "words" in lists.column_names
    if format not in ("kaldi", "trn") and not (format == "ctm" and has_word_times):
        raise LmadaptError(
            f"for these lists, the output format '{format}' is not one of jsonl, kaldi, trn."
        )
    ids, best = (lists[name].combine_chunks() for name in ("id", "text"))
    unfit = to_numpy(pc.match_substring_regex(ids, r"^$|[\s()]" if format == "trn" else r"^$|\s"))
    if unfit.any():
        raise LmadaptError(f"{format} cannot hold the id '{ids[unfit.argmax()]}'; use jsonl.")
    if format == "ctm":
        return _ctm_lines(ids, lists["words"].combine_chunks())
    columns = [ids, best] if format == "kaldi" else [best, join(["(", ids, ")"], "")]
    lines: list[str] = pc.ascii_trim_whitespace(join(columns, " ")).to_pylist()
    return lines


def format_of(path: Path) -> OutputFormat:
    """trn for .trn, Kaldi's for .txt or a file named text, and else JSON Lines."""
    if (suffix := content_suffix(path)) in (".txt", ".text") or plain_name(path) == "text":
        return "kaldi"
    return "trn" if suffix == ".trn" else "jsonl"


def write_lists(lists: pa.Table, path: Path, format: OutputFormat | None) -> None:
    lines = output_lines(lists, format or format_of(path))
    with open_output(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def _ctm_lines(ids: pa.Array, words: pa.Array) -> Iterator[str]:
    owners = ids.take(pc.list_parent_indices(words)).to_pylist()
    for name, word in zip(owners, words.flatten().to_pylist(), strict=True):
        yield ctm_line(name, TimedWord(**word))


def _json_lines(lists: pa.Table) -> Iterator[str]:
    for record in lists.to_pylist():
        yield json.dumps({k: v for k, v in record.items() if v is not None}, ensure_ascii=False)
