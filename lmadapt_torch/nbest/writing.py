"""Ranked lists as JSON Lines, or their best hypotheses as Kaldi text or trn."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.text.files import content_suffix, open_output, plain_name
from lmadapt_torch.text.strings import join, numbers

if TYPE_CHECKING:
    from lmadapt_torch.nbest.lists import NbestLists

OutputFormat = Literal["jsonl", "kaldi", "trn"]


def output_lines(lists: "NbestLists", format: OutputFormat) -> Iterable[str]:
    if format == "jsonl":
        return _json_lines(lists)
    if format not in ("kaldi", "trn"):
        raise LmadaptError(f"the output format '{format}' is not one of jsonl, kaldi, trn.")
    unfit = numbers(pc.match_substring_regex(lists.ids, r"^$|\s" + "|[()]" * (format == "trn")))
    if unfit.any():
        raise LmadaptError(f"{format} cannot hold the id '{lists.ids[unfit.argmax()]}'; use jsonl.")
    best = lists.best
    columns = [lists.ids, best] if format == "kaldi" else [best, join(["(", lists.ids, ")"], "")]
    lines: list[str] = pc.ascii_trim_whitespace(join(columns, " ")).to_pylist()
    return lines


def write_lists(lists: "NbestLists", path: Path, format: OutputFormat | None) -> None:
    """Without a format: trn for .trn, Kaldi's for .txt or a file named text, else JSON Lines."""
    if format is None:
        is_text = content_suffix(path) in (".txt", ".text") or plain_name(path) == "text"
        format = "trn" if content_suffix(path) == ".trn" else "kaldi" if is_text else "jsonl"
    lines = output_lines(lists, format)
    with open_output(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def _json_lines(lists: "NbestLists") -> Iterator[str]:
    """Each list as a line, with its first hypothesis as its `text`."""
    hypotheses = pa.StructArray.from_arrays(
        [lists.texts, *(values.round(6) for values in lists.scores.values())],
        ["text", *lists.scores],
    )
    columns = {"id": lists.ids, "doc": lists.docs, "ref": lists.refs}
    columns["text"] = lists.best
    columns["hyps"] = pa.LargeListArray.from_arrays(lists.offsets, hypotheses)
    for record in pa.table(columns).to_pylist():
        yield json.dumps({k: v for k, v in record.items() if v is not None}, ensure_ascii=False)
