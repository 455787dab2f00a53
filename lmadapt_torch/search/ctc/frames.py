"""A CTC recogniser's output: for each utterance, scores [frames, labels]."""

import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.lines import is_duplicate
from lmadapt_torch.files.paths import files_in, is_folder
from lmadapt_torch.files.strings import string_array, to_nfc
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.tensors import from_host, take, to_host, where_true

Array = Any  # a tensor, or whatever numpy reads
# Files or folders; or arrays: by id, in a list, or one alone.
ScoreSource = FilePath | Sequence[FilePath] | Mapping[str, Array] | Sequence[Array] | Array

_SUFFIXES = (".npz", ".npy", ".safetensors")
_PADDING_MARGIN = 100  # nats, by which the blank wins a frame of padding
_GENERIC_KEYS = ("arr_0", "logits", "log_probs", "logprobs", "scores", "emission", "emissions")


@dataclass(frozen=True)
class ScoreSet:
    """Arrays in files are read only when they are needed."""

    name: str
    ids: list[str]
    places: list[tuple[Path, str | None] | tuple[None, Array]]  # a file and a key, or an array

    @staticmethod
    def of(source: ScoreSource) -> "ScoreSet":
        if isinstance(source, str | os.PathLike):
            source = [source]
        if isinstance(source, Tensor | np.ndarray) and source.ndim != 3:
            source = [source]
        if not isinstance(source, Mapping):
            if len(source) and all(isinstance(item, str | os.PathLike) for item in source):
                return _of_files([Path(cast(FilePath, item)) for item in source])
            source = dict(enumerate(source))
        ids = [to_nfc(str(key)) for key in source]
        return ScoreSet(
            "the given scores", ids, [(None, array) for array in source.values()]
        )._checked()

    def read(self, utterances: Iterable[int]) -> Iterator[tuple[str, Tensor]]:
        """What to call each in a message, and its scores as they were given."""
        for path, numbers in groupby(utterances, lambda number: self.places[number][0]):
            with _opened(path) as arrays:
                for number in numbers:
                    name = f"{path or self.name}: '{self.ids[number]}'"
                    yield name, as_matrix(arrays(self.places[number][1]), name)

    def _checked(self) -> "ScoreSet":
        if not self.ids:
            raise LmadaptError(f"{self.name}: there are no scores here, in {', '.join(_SUFFIXES)}.")
        if (again := is_duplicate(string_array(self.ids))).any():
            raise LmadaptError(f"{self.name}: the id '{self.ids[again.argmax()]}' is repeated.")
        return self


def as_matrix(array: Array, name: str) -> Tensor:
    """The scores as [frames, labels], without any batch axis of one."""
    try:
        scores = array.detach() if isinstance(array, Tensor) else from_host(np.asarray(array))
    except (TypeError, ValueError) as error:
        raise LmadaptError(f"{name} is not an array of numbers.") from error
    if scores.dim() == 3 and 1 in scores.shape[:2]:
        scores = scores.flatten(0, 1)
    if scores.numel() and (scores.dim() != 2 or not scores.is_floating_point()):
        raise LmadaptError(
            f"{name} must be floats [frames, labels], not {scores.dtype} {list(scores.shape)}."
        )
    return scores


def fitted_labels(labels: Labels, scores: Tensor, name: str) -> Labels:
    """Gives the labels a blank. If their list lacks one, it is the first or the last column.

    A <pad> among them is no blank if there is one more column, which wins the most frames.
    """
    labels = labels.cut_to(scores.shape[1])
    scores = scores.index_select(0, where_true(~_is_padding(scores)))
    if scores.shape[1] == len(labels) + 1 and (labels.blank is None or labels.piece_model):
        ends = scores[:, [0, -1]] == scores.amax(1, keepdim=True)
        first, last = to_host(ends.sum(0)).tolist()
        return labels.with_blank_at(0 if first > last else len(labels))
    if scores.shape[1] == len(labels) + 1 and len(scores):
        wins = torch.bincount(scores.argmax(1), minlength=scores.shape[1])
        if int(wins[-1]) == int(wins.max()):
            return labels.with_blank_at(len(labels))
    if labels.blank is None:
        _check_width(scores, labels, name)
        if b"" not in labels.spellings:
            raise LmadaptError(f"no label of {labels.source} is named as a blank. Give --blank.")
        return replace(labels, blank=labels.spellings.index(b""))
    return labels


def to_log_probs(parts: list[tuple[str, Tensor]], labels: Labels, device: torch.device) -> Tensor:
    """All the parts' frames [frames, labels], from logits, probabilities or their logs."""
    parts = [(name, scores) for name, scores in parts if scores.numel()]
    for name, scores in parts:
        _check_width(scores, labels, name)
    if not parts:
        return torch.zeros((0, len(labels)), device=device)
    scores = torch.cat([scores.to(device) for _, scores in parts]).float()
    lowest = scores.amin(1)
    tops = scores.amax(1)
    if len(faults := where_true(~tops.isfinite())):
        offsets = np.cumsum([0, *(len(scores) for _, scores in parts)])
        frame = int(faults[0])
        part = int(offsets.searchsorted(frame, "right")) - 1
        raise LmadaptError(
            f"{parts[part][0]} has {float(tops[frame])} as the best score of frame "
            f"{frame - offsets[part]}. A recogniser in half precision may have overflowed."
        )
    if len(rows := where_true(lowest >= 0)):
        rows = take(rows, where_true((scores.index_select(0, rows).sum(1) - 1).abs() < 0.01))
        scores.index_copy_(0, rows, scores.index_select(0, rows).log_())
    scores[:, labels.blank] += (lowest == tops) * _PADDING_MARGIN
    return scores.log_softmax(1)


def _is_padding(scores: Tensor) -> Tensor:
    """[frames]: true where every label has the same score, as in the rows that fill up a batch."""
    return scores.amin(1) == scores.amax(1)


def _check_width(scores: Tensor, labels: Labels, name: str) -> None:
    if scores.shape[1] == len(labels):
        return
    shape = (
        f"{name} has the shape {list(scores.shape)}, and {labels.source} has {len(labels)} labels."
    )
    if len(scores) == len(labels):
        raise LmadaptError(f"{shape} The axes look swapped: give [frames, labels].")
    raise LmadaptError(f"{shape} Give the labels of the recogniser that made these scores.")


def _of_files(paths: list[Path]) -> ScoreSet:
    ids: list[str] = []
    places: list[Any] = []
    for given in paths:
        listed = (
            (path for path in files_in(given) if path.suffix.lower() in _SUFFIXES)
            if is_folder(given)
            else [given]
        )
        for path in sorted(listed, key=_natural_order):
            keys = _keys(path)
            by_stem = len(keys) == 1 and keys[0] in (None, *_GENERIC_KEYS)
            ids += [to_nfc(str(path.stem if by_stem else key)) for key in keys]
            places += [(path, key) for key in keys]
    return ScoreSet(", ".join(map(str, paths)), ids, places)._checked()


def _natural_order(name: object) -> list[str]:
    """A sort key, by which 'part-2' comes before 'part-10'."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", str(name))]


def _keys(path: Path) -> Sequence[str | None]:
    with _errors_of(path):
        if path.suffix.lower() == ".safetensors":
            with safe_open(path, "pt") as file:
                return sorted(file.keys(), key=_natural_order)
        loaded = np.load(path, mmap_mode="r")
        if isinstance(loaded, np.ndarray):
            return [None]
        with loaded:
            return list(loaded.files)


@contextmanager
def _opened(path: Path | None) -> Iterator[Callable[[Any], Array]]:
    if path is None:
        yield lambda array: array
        return
    with _errors_of(path):
        if path.suffix.lower() == ".safetensors":
            with safe_open(path, "pt") as file:
                yield file.get_tensor
        elif isinstance(loaded := np.load(path), np.ndarray):
            yield lambda _: loaded
        else:
            with loaded:
                yield loaded.__getitem__


@contextmanager
def _errors_of(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise LmadaptError(f"{path}: no such file or folder.") from None
    except (
        OSError,
        ValueError,
        EOFError,
        SafetensorError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise LmadaptError(
            f"{path} is damaged, or is not a file of plain arrays: {', '.join(_SUFFIXES)}."
        ) from error
