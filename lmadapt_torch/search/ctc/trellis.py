"""The back-pointers of a CTC search, and the paths that they lead through."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.search.scorer.scorer import concat_rows, select_rows
from lmadapt_torch.tensors import expand_ranges, sort_keys, take, to_host, where_true


class Alignment(NamedTuple):
    """The CTC alignments of some paths, without their blanks. Each field is [aligned frames]."""

    paths: Tensor
    labels: Tensor
    frames: Tensor
    log_probs: Tensor
    is_new: Tensor  # false where the label only goes on from the frame before


class Entries(NamedTuple):
    """The candidate labels of the steps. Each is [entries]."""

    labels: Tensor
    frames: Tensor
    log_probs: Tensor


class Trellis:
    """For each step and hypothesis: its parent, and 2 * its entry + whether its label is new."""

    def __init__(self, blank: int) -> None:
        self._blank = blank
        self._steps: list[tuple[Tensor, Tensor, Entries]] = []
        self._last_path: list[tuple[int, int]] = []  # of `emitted`: each step's row and label

    def __len__(self) -> int:
        return len(self._steps)

    def append(self, parents: Tensor, codes: Tensor, entries: Entries) -> None:
        self._steps.append((parents.int(), codes.int(), entries))

    def reorder(self, rows: Tensor) -> None:
        """Keep only these hypotheses of the last step."""
        parents, codes, entries = self._steps[-1]
        self._steps[-1] = take(parents, rows), take(codes, rows), entries
        del self._last_path[len(self) - 1 :]

    def ancestors(self, rows: Tensor, count: int) -> Tensor:
        """The rows, so many steps back, that these rows of the last step descend from."""
        for parents, _, _ in reversed(self._steps[len(self) - count :]):
            rows = take(parents, rows)
        return rows

    def forget(self, count: int) -> None:
        del self._steps[:count]
        del self._last_path[:count]

    def emitted(self, row: int) -> list[int]:
        """For each step of the path to one row of the last: its label if new, or else the blank.

        It walks back only until it meets the path that was asked for before.
        """
        known = self._last_path
        new = []
        step = len(self) - 1
        while step >= 0 and not (step < len(known) and known[step][0] == row):
            parents, codes, entries = self._steps[step]
            entry, is_new = divmod(int(codes[row]), 2)
            new.append((row, int(entries.labels[entry]) if is_new else self._blank))
            row = int(parents[row])
            step -= 1
        known[step + 1 :] = reversed(new)
        return [label for _, label in known]

    def trace(self, rows: Tensor, lengths: Tensor) -> Alignment:
        """The paths that end at rows [paths] after lengths [paths] steps, which never rise.

        The alignment is in the order of the steps.
        """
        ends = np.searchsorted(-to_host(lengths), -np.arange(len(self)), "left").tolist()
        rows = rows.to(torch.int32, copy=True)
        parts = []
        numbers = torch.arange(len(rows), device=rows.device)
        found = []
        for step in reversed(range(len(self))):
            parents, codes, entries = self._steps[step]
            here = rows[: ends[step]]
            found.append((numbers[: ends[step]], take(codes, here)))
            here.copy_(take(parents, here))
            if not step or self._steps[step - 1][2] is not entries:
                paths, codes = map(torch.cat, zip(*found[::-1], strict=True))
                parts.append(self._alignment(paths, codes, entries))
                found = []
        return concat_rows([empty_alignment(rows.device), *parts[::-1]])

    def _alignment(self, paths: Tensor, codes: Tensor, entries: Entries) -> Alignment:
        spelling = where_true(take(entries.labels, codes >> 1) != self._blank)
        paths = take(paths, spelling)
        codes = take(codes, spelling)
        return Alignment(paths, *select_rows(entries, codes >> 1), (codes & 1).bool())


def empty_alignment(device: torch.device) -> Alignment:
    none = torch.zeros(0, dtype=torch.int64, device=device)
    return Alignment(none, none, none, none.float(), none.bool())


def joined_alignment(settled: Alignment, recent: Alignment, utterances: Tensor) -> Alignment:
    """Puts the settled alignment of each path's utterance [paths] before its recent one."""
    owners, order = sort_keys(settled.paths)
    starts, ends = (torch.searchsorted(owners, utterances + bound) for bound in (0, 1))
    copies, paths = expand_ranges(starts, ends - starts)
    alignment = concat_rows(
        [select_rows(settled, take(order, copies))._replace(paths=paths), recent]
    )
    return select_rows(alignment, sort_keys(alignment.paths)[1])
