"""The back-pointers of a CTC search, and the paths that they lead through."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.tensors import (
    concat_rows,
    expand_ranges,
    select_rows,
    sort_keys,
    take,
    to_host,
    where_true,
)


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
    """The paths [hypotheses, 1 + steps] of the hypotheses that have lasted through each stretch.

    A path begins with its row in the stretch before. Each step then has a code: twice its entry,
    and 1 more if its label is new; or -1 after the utterance's end.
    """

    def __init__(self, blank: int) -> None:
        self._blank = blank
        self._stretches: list[tuple[Tensor, Entries]] = []
        self._starts = [0]  # the steps before each stretch, and after the last
        self._last_path: list[tuple[int, list[int]]] = []  # of `emitted`, by stretch

    def __len__(self) -> int:
        """Its steps."""
        return self._starts[-1]

    def append(self, paths: Tensor, entries: Entries) -> None:
        self._stretches.append((paths, entries))
        self._starts.append(len(self) + paths.shape[1] - 1)

    def reorder(self, rows: Tensor) -> None:
        """Keeps only these hypotheses of the last stretch."""
        paths, entries = self._stretches[-1]
        self._stretches[-1] = paths.index_select(0, rows), entries
        del self._last_path[len(self._stretches) - 1 :]

    def ancestors(self, rows: Tensor, count: int) -> tuple[Tensor, int]:
        """The rows, at least `count` steps back, that these rows of the last stretch descend from.

        It also returns the steps up to there.
        """
        first = bisect_right(self._starts, len(self) - count) - 1
        for paths, _ in reversed(self._stretches[first:]):
            rows = take(paths[:, 0], rows)
        return rows, self._starts[first]

    def forget(self, n_steps: int) -> None:
        """Drops the stretches of the first steps."""
        count = self._starts.index(n_steps)
        del self._stretches[:count]
        del self._last_path[:count]
        self._starts = [start - n_steps for start in self._starts[count:]]

    def emitted(self, row: int) -> list[int]:
        """The new labels of the path to one row of the last stretch.

        It walks back only until it meets the path that was asked for before.
        """
        known = self._last_path
        new = []
        number = len(self._stretches) - 1
        while number >= 0 and not (number < len(known) and known[number][0] == row):
            paths, entries = self._stretches[number]
            codes = paths[row, 1:]
            new.append((row, take(entries.labels, codes[codes % 2 == 1] >> 1).tolist()))
            row = int(paths[row, 0])
            number -= 1
        known[number + 1 :] = reversed(new)
        return [label for _, labels in known for label in labels]

    def trace(self, rows: Tensor, lengths: Tensor) -> Alignment:
        """The paths that end at rows [paths] after lengths [paths] steps, which never rise.

        The frames of each path are in order, but those of several are not apart.
        """
        counts = np.searchsorted(-to_host(lengths), -np.array(self._starts[:-1], int)).tolist()
        rows = rows.clone()
        numbers = torch.arange(len(rows), device=rows.device)[:, None]
        parts = []
        found = []
        for number in reversed(range(len(counts))):
            paths, entries = self._stretches[number]
            here = rows[: counts[number]]
            own = paths.index_select(0, here)
            here.copy_(own[:, 0])
            codes = own[:, 1:]
            found.append((numbers[: len(here)].expand_as(codes).flatten(), codes.flatten()))
            if not number or self._stretches[number - 1][1] is not entries:
                owners, codes = map(torch.cat, zip(*found[::-1], strict=True))
                parts.append(self._alignment(owners, codes, entries))
                found = []
        return concat_rows([empty_alignment(rows.device), *parts[::-1]])

    def _alignment(self, paths: Tensor, codes: Tensor, entries: Entries) -> Alignment:
        labels = take(entries.labels, codes.clamp(min=0) >> 1)
        spelling = where_true((labels != self._blank) & (codes >= 0))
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
