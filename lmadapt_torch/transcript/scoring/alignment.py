"""Levenshtein alignment of many pairs at once. A pair is a document of each corpus.

Of the alignments with the fewest errors, one with the fewest substitutions is taken.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.tensors import batch_size, run_offsets, sort_keys, take, to_host, where_true
from lmadapt_torch.text import Corpus

_BATCH_CELLS = 1 << 16  # in one row of all the tables of a batch
_LENGTH_RATIO = 1.3  # the most by which lengths differ in a batch
_DELETE = 0
_INSERT = 1
_PAIR = 2


@dataclass(frozen=True)
class _PairBatch:
    pairs: Tensor  # [pairs]
    references: Tensor  # [pairs, longest] words, padded with -1
    hypotheses: Tensor  # [pairs, longest]

    @property
    def unit(self) -> int:
        return self.references.shape[1] + 2

    def rows(self) -> Iterator[Tensor]:
        """The rows [pairs, 1 + longest] of the table: the best gain of each two prefixes.

        A match gains 2 units, and a substitution 1 less than a unit.
        """
        gains = self.pairs.new_zeros((len(self.pairs), self.hypotheses.shape[1] + 1))
        substituted = (self.hypotheses >= 0) * (self.unit - 1)
        yield gains
        for words in self.references.T[:, :, None]:
            steps = torch.where(words == self.hypotheses, 2 * self.unit, substituted) * (words >= 0)
            best = steps.add_(gains[:, :-1]).maximum(gains[:, 1:])
            gains = pad(best.cummax(1).values, (1, 0))
            yield gains


def edit_counts(references: Corpus, hypotheses: Corpus) -> Tensor:
    """Substitutions, deletions and insertions; [3, pairs].

    The best gain is unit * (2 matches + substitutions) - substitutions, and the unit is more than
    any count. So both counts can be read from it, with no path to trace.
    """
    substitutions = torch.zeros_like(references.offsets[1:])
    paired = torch.zeros_like(substitutions)  # matches and substitutions
    for batch in _batches(references, hypotheses):
        for row in batch.rows():
            gains = row[:, -1]
        wrong = -gains % batch.unit
        units = (gains + wrong) // batch.unit
        substitutions.scatter_(0, batch.pairs, wrong)
        paired.scatter_(0, batch.pairs, (units + wrong) // 2)
    deletions = references.offsets.diff() - paired
    insertions = hypotheses.offsets.diff() - paired
    return torch.stack([substitutions, deletions, insertions])


def align(references: Corpus, hypotheses: Corpus) -> tuple[Tensor, Tensor]:
    """Where each token of the hypotheses stands in its reference, as two tensors [tokens].

    The first counts the reference's tokens before it. The second says whether it is paired with
    the next one, or else inserted. Walking back, a deletion goes first, and then an insertion.

    A common prefix pairs with itself, so only what follows it needs a table. The hypotheses of a
    search over a long recording differ only near their ends.
    """
    common = _common_prefixes(references, hypotheses)
    rests = (
        text.spans(text.offsets[:-1] + common, text.offsets[1:])
        for text in (references, hypotheses)
    )
    before_in_rest, is_paired = _align_by_tables(*rests)
    skipped = take(common, hypotheses.documents)
    later = where_true(hypotheses.positions >= skipped)
    before = hypotheses.positions.long().scatter(0, later, before_in_rest + take(skipped, later))
    return before, torch.ones_like(before, dtype=torch.bool).scatter_(0, later, is_paired)


def _common_prefixes(references: Corpus, hypotheses: Corpus) -> Tensor:
    """Their lengths [pairs]."""
    lengths = references.offsets.diff().minimum(hypotheses.offsets.diff())
    left, right = (
        text.spans(text.offsets[:-1], text.offsets[:-1] + lengths)
        for text in (references, hypotheses)
    )
    unequal = where_true(left.words != right.words)
    places = take(left.positions, unequal).long()
    return lengths.scatter_reduce_(0, take(left.documents, unequal), places, "amin")


def _align_by_tables(references: Corpus, hypotheses: Corpus) -> tuple[Tensor, Tensor]:
    """`align`, by walking back from the last cell of each pair's table of moves."""
    # For each token: twice its place in the reference, plus 1 if it is paired. The last is spare.
    marks = references.offsets.new_zeros(len(hypotheses) + 1)
    for batch in _batches(references, hypotheses):
        moves = _moves(batch)
        _, height, width = moves.shape
        table = moves.flatten(1)
        down = (batch.references >= 0).sum(1)
        across = (batch.hypotheses >= 0).sum(1)
        starts = take(hypotheses.offsets, batch.pairs) - 1
        for _ in range(height + width - 2):
            move = table.gather(1, (down * width + across)[:, None])[:, 0]
            takes_token = (move != _DELETE) & (across > 0)
            down -= (move != _INSERT).long()
            places = torch.where(takes_token, starts + across, len(hypotheses))
            marks.scatter_(0, places, 2 * down + (move == _PAIR))
            across -= takes_token.long()
    return marks[:-1] >> 1, (marks[:-1] & 1).bool()


def _moves(batch: _PairBatch) -> Tensor:
    """The last move of the best path to each cell, [pairs, 1 + reference, 1 + hypothesis]."""
    rows = batch.rows()
    above = next(rows)
    moves = [torch.full_like(above, _INSERT, dtype=torch.uint8)]
    for row in rows:
        beats_above = (row != above).byte()
        beats_left = (row != pad(row[:, :-1], (1, 0))).byte()
        moves.append(beats_above << beats_left)  # `_DELETE`, `_INSERT` or `_PAIR`
        above = row
    return torch.stack(moves, 1)


def _batches(references: Corpus, hypotheses: Corpus) -> Iterator[_PairBatch]:
    lengths = references.offsets.diff().maximum(hypotheses.offsets.diff())
    # The 4 puts the very short pairs in few classes.
    kinds, order = sort_keys(((lengths + 4).log() / math.log(_LENGTH_RATIO)).long())
    for group in torch.split(order, to_host(run_offsets(kinds).diff()).tolist()):
        size = batch_size(order.device, _BATCH_CELLS) // (int(take(lengths, group).max()) + 1)
        for pairs in torch.split(group, max(1, size)):
            yield _PairBatch(
                pairs, padded(references.select(pairs)), padded(hypotheses.select(pairs))
            )


def padded(text: Corpus) -> Tensor:
    """The tokens [documents, longest], filled with -1."""
    width = max(1, int(text.offsets.diff().max()))
    cells = text.words.new_full((text.n_documents * width,), -1)
    return cells.scatter_(0, text.documents * width + text.positions, text.words).view(-1, width)
