"""Errors against references with sclite's markup: { one / other / @ } and (optional) words.

It is Levenshtein's recurrence over the reference's graph. Each cell packs its path's counts into
one integer, the most important first, so that no path has to be traced back.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import STRING, split_words, to_numpy
from lmadapt_torch.tensors import (
    batch_size,
    batches,
    from_host,
    lengths_to_offsets,
    sort_keys,
    take,
)
from lmadapt_torch.text import Corpus
from lmadapt_torch.transcript.scoring.alignment import padded

# The kinds of tokens. 0 is padding.
_OPEN = 1
_OR = 2
_CLOSE = 3
_WORD = 4
_OPTIONAL = 5
_BITS = 15
_DELETION, _SUBSTITUTION, _SKIP, _ERROR = (1 << (_BITS * place) for place in range(4))
_NO_PATH = 1 << 62
_BATCH_CELLS = 1 << 16


def marked_errors(
    references: pa.Array,
    outputs: pa.Array,
    to_units: Callable[[pa.Array], tuple[pa.Array, NDArray[np.int64]]],
    optional_words: bool,
    device: torch.device,
) -> tuple[Tensor, Tensor]:
    """Counts [3, pairs], and the lengths [pairs] of the alternatives with the fewest errors.

    `to_units` turns texts into tokens and offsets. As under `sclite -D`, an optional word counts
    as correct if it is left out.
    """
    words, offsets = split_words(pc.replace_substring_regex(references, r"[{}]", r" \0 "))
    kinds = _kinds(words, offsets, optional_words)
    spoken = pc.if_else(kinds == _OPTIONAL, pc.utf8_slice_codeunits(words, 1, -1), words)
    spoken = pc.if_else(kinds < _WORD, "x", spoken).cast(STRING)  # so that a mark is one token
    units, starts = to_units(spoken)
    heard, heard_offsets = to_units(outputs)
    codes = to_numpy(pa.concat_arrays([units, heard]).dictionary_encode().indices)
    reference = Corpus(from_host(codes[: len(units)]), from_host(starts[offsets])).to(device)
    marks = replace(reference, words=from_host(kinds.repeat(np.diff(starts)), device))
    hypothesis = Corpus(from_host(codes[len(units) :]), from_host(heard_offsets)).to(device)
    sizes = reference.offsets.diff() + hypothesis.offsets.diff()
    if int(sizes.max()) >> _BITS:
        raise LmadaptError(
            f"a reference with markup and its output may have {(1 << _BITS) - 1:,} tokens "
            f"between them."
        )
    packed = torch.zeros_like(sizes)
    sizes, order = sort_keys(sizes)
    for first, last in batches(lengths_to_offsets(sizes + 1), batch_size(device, _BATCH_CELLS)):
        pairs = order[first:last]
        rows = _last_rows(*(padded(text.select(pairs)) for text in (reference, marks, hypothesis)))
        last_cells = take(hypothesis.offsets.diff(), pairs)[:, None]
        packed.scatter_(0, pairs, rows.gather(1, last_cells)[:, 0])
    deleted, substituted, skipped, errors = (
        (packed >> (_BITS * place)) & ((1 << _BITS) - 1) for place in range(4)
    )
    inserted = errors - substituted - deleted
    lengths = hypothesis.offsets.diff() - inserted + deleted + skipped
    return torch.stack([substituted, deleted, inserted]), lengths


def _kinds(words: pa.Array, offsets: NDArray[np.int64], optional_words: bool) -> NDArray[np.int32]:
    opens, slashes, closes, nulls = (to_numpy(pc.equal(words, mark)) for mark in "{/}@")
    depths = np.append(0, (opens.astype(int) - closes).cumsum())
    if depths.min() < 0 or depths[offsets].any():
        raise LmadaptError("a reference has a { without its }, or a } without its {.")
    optional = to_numpy(pc.match_substring_regex(words, r"^\([^()]+\)$")) & optional_words
    inside = depths[1:] > 0
    cases = [opens, slashes & inside, closes, nulls & inside, optional]
    return np.select(cases, [_OPEN, _OR, _CLOSE, 0, _OPTIONAL], _WORD).astype(np.int32)


def _last_rows(references: Tensor, kinds: Tensor, hypotheses: Tensor) -> Tensor:
    """The least cost [pairs, 1 + longest] of each prefix of the hypothesis.

    All are [pairs, longest].
    """
    insertions = torch.arange(hypotheses.shape[1] + 1, device=kinds.device) * _ERROR
    row = insertions.repeat(len(kinds), 1)
    pairs = torch.arange(len(kinds), device=kinds.device)
    depths = ((kinds == _OPEN).long() - (kinds == _CLOSE).long()).cumsum(1) + (kinds == _CLOSE)
    # For each open brace: the row at it, and the best at the end of an alternative so far.
    entries, exits = (row.new_zeros((int(depths.max()) + 1, *row.shape)) for _ in range(2))
    for words, kind, depth in zip(
        references.T[:, :, None], kinds.T[:, :, None], depths.T, strict=True
    ):
        paired = row[:, :-1] + (words != hypotheses) * (_ERROR + _SUBSTITUTION)
        dropped = row + torch.where(kind == _OPTIONAL, _SKIP, _ERROR + _DELETION)
        after = dropped.minimum(pad(paired, (1, 0), value=_NO_PATH))
        after = (after - insertions).cummin(1).values + insertions
        entry = entries[depth, pairs]
        best = exits[depth, pairs]
        closed = best.minimum(row)  # if an alternative ends here
        entries[depth, pairs] = torch.where(kind == _OPEN, row, entry)
        exits[depth, pairs] = torch.where(kind == _OR, closed, best).masked_fill(
            kind == _OPEN, _NO_PATH
        )
        row = torch.where(kind == _CLOSE, closed, row)
        row = torch.where(kind == _OR, entry, row)  # the next alternative starts from the brace
        row = torch.where(kind >= _WORD, after, row)
    return row
