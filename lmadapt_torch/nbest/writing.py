"""Ranked lists as JSON Lines, or their best hypotheses as Kaldi text or trn."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.nbest.jsonl import json_lines
from lmadapt_torch.nbest.lists import NbestLists
from lmadapt_torch.text.files import content_suffix, open_output, plain_name
from lmadapt_torch.text.strings import join, numbers

OutputFormat = Literal["jsonl", "kaldi", "trn"]


def output_lines(lists: NbestLists, format: OutputFormat) -> Iterable[str]:
    if format == "jsonl":
        return json_lines(lists)
    if format not in ("kaldi", "trn"):
        raise LmadaptError(f"the output format '{format}' is not one of jsonl, kaldi, trn.")
    unfit = numbers(pc.match_substring_regex(lists.ids, r"^$|\s" + "|[()]" * (format == "trn")))
    if unfit.any():
        raise LmadaptError(f"{format} cannot hold the id '{lists.ids[unfit.argmax()]}'; use jsonl.")
    best = lists.best
    columns = [lists.ids, best] if format == "kaldi" else [best, join(["(", lists.ids, ")"], "")]
    lines: list[str] = pc.ascii_trim_whitespace(join(columns, " ")).to_pylist()
    return lines


def write_lists(lists: NbestLists, path: Path, format: OutputFormat | None) -> None:
    """Without a format: trn for .trn, Kaldi's for .txt or a file named text, else JSON Lines."""
    if format is None:
        is_text = content_suffix(path) in (".txt", ".text") or plain_name(path) == "text"
        format = "trn" if content_suffix(path) == ".trn" else "kaldi" if is_text else "jsonl"
    lines = output_lines(lists, format)
    with open_output(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)
