"""A stretch of CTC search in one launch: a program for each utterance, and a lane for a hypothesis.

Only candidates with the same label can merge. So a step takes its entries in turn, and keeps the
best candidates so far. Then it makes those into the next beam.
"""

from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from lmadapt_torch.search.ctc.beam_steps import RECOMBINE_EVERY, Beam, Choices, Stepper, Stretch
from lmadapt_torch.search.ctc.pending_words import PendingWords
from lmadapt_torch.search.scorer.features import FinishedWords
from lmadapt_torch.search.scorer.state import CONTEXT, NODE
from lmadapt_torch.tensors import POLYNOMIAL_BASE, from_host, select_rows, where_true
from lmadapt_torch.tensors.kernels.key_table import any_of
from lmadapt_torch.tensors.kernels.scorer import (
    NEVER,
    WordLog,
    advance,
    load_columns,
    store_columns,
)
from lmadapt_torch.tensors.kernels.scorer_tables import ScorerTables, tables_of

_RECOMBINE_EVERY = tl.constexpr(RECOMBINE_EVERY)
_POLYNOMIAL_BASE = tl.constexpr(POLYNOMIAL_BASE)
_NODE = tl.constexpr(NODE)
_CONTEXT = tl.constexpr(CONTEXT)
_WARP = 32


class _Rules(NamedTuple):
    multipliers: Tensor  # These three are those of the `PrefixHashes`.
    addends: Tensor
    next_tables: Tensor
    blank: int
    beam: int
    window: float
    max_per_lm_state: int


def take_steps(
    stepper: Stepper, beam: Beam, choices: Choices, stretch: Stretch, pending: PendingWords | None
) -> Beam:
    pruning = stepper.pruning
    device = beam.hashes.device
    n_utterances = len(stretch.lengths)
    n_steps = int(stretch.lengths[0])
    n_lanes = max(_WARP, triton.next_power_of_2(pruning.beam))
    n_rows = n_utterances * n_lanes
    after = Beam(*(column.new_empty((n_rows, *column.shape[1:])) for column in beam))
    after = after._replace(path=beam.path.new_full((n_rows, 1 + n_steps), -1))
    # A label can end a token with each symbol, and in a model of characters add a space too.
    units = stepper.scorer.units
    most_words = (
        max(1, sum(units.has_boundary)) if units.kind == "words" else 1 + len(units.symbols)
    )
    log = None
    if pending is not None:
        n_slots = n_rows * n_steps * most_words
        integers = beam.states.new_empty((n_slots, 3 + beam.states.shape[1] - CONTEXT))
        log = WordLog(integers, beam.acoustic.new_empty((n_slots, 5)))
    hashes = stepper.hashes
    _take_steps[(n_utterances,)](
        tables_of(stepper.scorer),
        _Rules(
            multipliers=hashes.multipliers,
            addends=hashes.addends,
            next_tables=hashes.next_tables,
            blank=stepper.blank,
            beam=pruning.beam,
            window=float(pruning.window),
            max_per_lm_state=pruning.max_per_lm_state,
        ),
        choices,
        beam,
        after,
        log,
        torch.searchsorted(beam.utterances, torch.arange(n_utterances + 1, device=device)),
        stretch.firsts,
        from_host(stretch.lengths, device),
        beam.path.new_empty((n_utterances, n_steps, 2, n_lanes)),
        stretch.number,
        n_steps,
        choices.gaps.shape[1],
        0 if pending is None else len(pending),
        most_words,
        beam.states.shape[1],
        n_lanes,
        num_warps=n_lanes**2 // _WARP**2 if n_lanes <= 2 * _WARP else 8,
    )
    if pending is not None and log is not None:
        parents, documents, ids = log.integers[:, :3].unbind(1)
        words = FinishedWords(parents, documents, log.integers[:, 3:], ids, *log.floats.unbind(1))
        pending.extend(words, parents.long())
    return select_rows(after, where_true(after.margins > -torch.inf))


@triton.jit(do_not_specialize=["number", "n_steps", "width", "n_logged", "most_words"])
def _take_steps(
    tables: ScorerTables,
    rules: _Rules,
    choices: Choices,
    before: Beam,
    after: Beam,
    log: "WordLog | None",
    offsets: tl.tensor,
    firsts: tl.tensor,
    lengths: tl.tensor,
    trellis: tl.tensor,
    number: tl.int64,
    n_steps: tl.int64,
    width: tl.int64,
    n_logged: tl.int64,
    most_words: tl.int64,
    COLUMNS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    utterance = tl.program_id(0).to(tl.int64)
    lanes = tl.arange(0, LANES)
    first_row = tl.load(offsets + utterance)
    rows = first_row + lanes
    is_live = rows < tl.load(offsets + utterance + 1)
    text = tl.load(before.hashes + rows, is_live, 0)
    table = tl.load(before.tables + rows, is_live, 0).to(tl.int32)
    last = tl.load(before.labels + rows, is_live, 0).to(tl.int32)
    acoustic = tl.load(before.acoustic + rows, is_live, 0)
    language = tl.load(before.language + rows, is_live, 0)
    margin = tl.load(before.margins + rows, is_live, NEVER)
    last_word = tl.load(before.pending + rows, is_live, 0).to(tl.int32)
    columns = load_columns(before.states + rows * COLUMNS, is_live, COLUMNS)
    rows = utterance * LANES + lanes
    trellis += utterance * n_steps * 2 * LANES
    if log is not None:  # A slot is numbered among all pending words.
        log = WordLog(log.integers - n_logged * (3 + COLUMNS - _CONTEXT), log.floats - n_logged * 5)

    first = tl.load(firsts + utterance)
    length = tl.load(lengths + utterance)
    place = length * 0
    while place < length:
        if (number + place) % _RECOMBINE_EVERY == 0:
            margin = _recombined(columns, last, margin, rules.max_per_lm_state)
        step = first + place
        last = tl.where(tl.load(choices.after_blank + step), rules.blank, last)
        start = tl.load(choices.starts + step)
        size = (tl.load(choices.starts + step + 1) - start).to(tl.int32)

        # The best candidates so far, in order. A choice is its column * LANES + its parent.
        totals = tl.full([LANES], NEVER, tl.float32)
        sums = tl.zeros([LANES], tl.float32)
        chosen = tl.zeros([LANES], tl.int32)
        column = size * 0
        while column < size:
            is_hopeful = margin + tl.load(choices.gaps + step * width + column) >= -rules.window
            label = tl.load(choices.labels + start + column).to(tl.int32)
            emitted = tl.where(label == last, rules.blank, label)
            longer = text * tl.load(rules.multipliers + table + emitted)
            longer += tl.load(rules.addends + table + emitted)
            own = acoustic + tl.load(choices.log_probs + start + column)
            is_kept, own = _merged(longer, own, is_hopeful)
            total = tl.where(is_kept, own + language, NEVER)
            spells = is_kept & (emitted != rules.blank)
            if any_of(spells):
                total += advance(tables, columns, emitted, spells, None, lanes, lanes)[0]
            totals, sums, chosen = _best(
                (totals, sums, chosen), (total, own, column * LANES + lanes)
            )
            column += 1

        margin = totals - tl.max(totals)
        is_live = (margin >= -rules.window) & (lanes < rules.beam)
        margin = tl.where(is_live, margin, NEVER)
        parent = chosen % LANES
        entry = start + chosen // LANES
        label = tl.load(choices.labels + entry).to(tl.int32)
        emitted = tl.where(label == tl.gather(last, parent, 0), rules.blank, label)
        cell = tl.gather(table, parent, 0) + emitted
        text = tl.gather(text, parent, 0) * tl.load(rules.multipliers + cell)
        text += tl.load(rules.addends + cell)
        table = tl.load(rules.next_tables + cell).to(tl.int32)
        last = label
        acoustic = sums
        slot = (n_logged + (rows * n_steps + place) * most_words).to(tl.int32)
        score, columns, last_word = advance(
            tables,
            _gathered(columns, parent),
            emitted,
            is_live,
            log,
            slot,
            tl.gather(last_word, parent, 0),
        )
        language = tl.gather(language, parent, 0) + score
        tl.store(trellis + 2 * place * LANES + lanes, parent)
        code = 2 * entry + (emitted != rules.blank)
        tl.store(trellis + (2 * place + 1) * LANES + lanes, code.to(tl.int32))
        place += 1

    tl.store(after.utterances + rows, utterance)
    tl.store(after.hashes + rows, text)
    tl.store(after.tables + rows, table)
    tl.store(after.labels + rows, last)
    tl.store(after.acoustic + rows, acoustic)
    tl.store(after.language + rows, language)
    tl.store(after.margins + rows, margin)
    tl.store(after.pending + rows, last_word)
    store_columns(after.states + rows * COLUMNS, columns, is_live)

    tl.debug_barrier()  # Lanes now read what others have written.
    path = after.path + rows * (1 + n_steps)
    ancestor = lanes
    while place > 0:
        place -= 1
        tl.store(path + 1 + place, tl.load(trellis + (2 * place + 1) * LANES + ancestor))
        ancestor = tl.load(trellis + 2 * place * LANES + ancestor)
    tl.store(path, first_row + ancestor)


@triton.jit
def _gathered(columns: tl.tuple, lanes: tl.tensor) -> tl.tuple:
    gathered: tl.tuple = ()
    for column in tl.static_range(len(columns)):
        gathered = gathered + (tl.gather(columns[column], lanes, 0),)
    return gathered


@triton.jit
def _is_before(scores: tl.tensor) -> tl.tensor:
    """True [lanes, lanes] where the column's lane ranks before the row's."""
    lanes = tl.arange(0, scores.shape[0])
    is_tie = (scores[None, :] == scores[:, None]) & (lanes[None, :] < lanes[:, None])
    return (scores[None, :] > scores[:, None]) | is_tie


@triton.jit
def _count(mask: tl.tensor) -> tl.tensor:
    return tl.sum(mask.to(tl.int32), 1)


@triton.jit
def _merged(keys: tl.tensor, log_probs: tl.tensor, mask: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """True for the likeliest lane of the mask with each key; and there, the log of their sum."""
    is_same = (keys[None, :] == keys[:, None]) & mask[None, :]
    is_best = mask & (_count(is_same & _is_before(log_probs)) == 0)
    ratios = tl.exp(tl.minimum(log_probs[None, :] - log_probs[:, None], 0.0))
    return is_best, log_probs + tl.log(tl.maximum(tl.sum(tl.where(is_same, ratios, 0.0), 1), 1.0))


@triton.jit
def _best(kept: tl.tuple, new: tl.tuple) -> tl.tuple:
    """The best of two sets of candidates, in order, by their first columns. `kept` is in order."""
    lanes = tl.arange(0, kept[0].shape[0])
    ranks = _count(_is_before(new[0])) + _count(kept[0][None, :] >= new[0][:, None])
    source = tl.sum(tl.where(ranks[None, :] == lanes[:, None], lanes[None, :] + 1, 0), 1) - 1
    own = lanes - _count(ranks[None, :] < lanes[:, None])
    best: tl.tuple = ()
    for column in tl.static_range(len(kept)):
        arrived = tl.gather(new[column], tl.maximum(source, 0), 0)
        best = best + (tl.where(source < 0, tl.gather(kept[column], own, 0), arrived),)
    return best


@triton.jit
def _recombined(
    columns: tl.tuple, last: tl.tensor, margin: tl.tensor, most: tl.tensor
) -> tl.tensor:
    key = last.to(tl.int64)
    for column in tl.static_range(_NODE, len(columns)):
        key = key * _POLYNOMIAL_BASE + columns[column]
    rank = _count((key[None, :] == key[:, None]) & _is_before(margin))
    return tl.where(rank < most, margin, NEVER)
