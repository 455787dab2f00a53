"""A scorer's step in one launch: its prefix trees, n-grams, features and context graph.

Each lane has a hypothesis and a label. Its state is a tuple of the state's int32 columns.
"""

from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from lmadapt_torch.search.scorer import features, state, token_scorer, units
from lmadapt_torch.search.scorer.context_graph import SPACE_BYTE
from lmadapt_torch.search.scorer.scorer import LOG_ZERO, Scorer
from lmadapt_torch.tensors.kernels.key_table import any_of, find
from lmadapt_torch.tensors.kernels.scorer_tables import (
    GraphTables,
    NgramTables,
    NoteTables,
    ScorerTables,
    TokenTables,
    Tree,
    WordTables,
    tables_of,
)
from lmadapt_torch.text import END, START, UNKNOWN
from lmadapt_torch.text.prefix_tree import NO_NODE

NEVER = tl.constexpr(-float("inf"))
_UNKNOWN = tl.constexpr(UNKNOWN)
_START = tl.constexpr(START)
_END = tl.constexpr(END)
_NO_NODE = tl.constexpr(NO_NODE)
_SPACE_BYTE = tl.constexpr(SPACE_BYTE)
_NO_SYMBOL = tl.constexpr(units.NO_SYMBOL)
_BOUNDARY = tl.constexpr(units.BOUNDARY)
_AT_START = tl.constexpr(token_scorer.AT_START)
_IN_WORD = tl.constexpr(token_scorer.IN_WORD)
_AFTER_WORD = tl.constexpr(token_scorer.AFTER_WORD)
_CONTEXT = tl.constexpr(state.CONTEXT)
_LEAST_STATIC = tl.constexpr(2 * LOG_ZERO)
_UNKNOWN_LOG_PROB = tl.constexpr(features.UNKNOWN_LOG_PROB)
_TYPICAL_UNIGRAM = tl.constexpr(features.TYPICAL_UNIGRAM)
_TYPICAL_SPELLING = tl.constexpr(features.TYPICAL_SPELLING)
_MAX_STRESS = tl.constexpr(features.MAX_STRESS)
_MAX_TERM_LENGTH = tl.constexpr(float(features.MAX_TERM_LENGTH))
_BLOCK = 128


class WordLog(NamedTuple):
    """Room for `FinishedWords`, whose fields are in the order of its columns."""

    integers: Tensor  # [slots, 3 + context] the word before, the document, the id, the context
    floats: Tensor  # [slots, 5]


def step(scorer: Scorer, states: Tensor, labels: Tensor) -> Tensor:
    return _launch(scorer, states, labels[:, None], writes=True)[:, 0]


def estimated_scores(scorer: Scorer, states: Tensor, labels: Tensor) -> Tensor:
    return _launch(scorer, states.contiguous(), labels, writes=False)


def _launch(scorer: Scorer, states: Tensor, labels: Tensor, *, writes: bool) -> Tensor:
    scores = torch.empty(labels.shape, device=labels.device)
    _step[(triton.cdiv(labels.numel(), _BLOCK),)](
        tables_of(scorer),
        states,
        labels,
        scores,
        labels.numel(),
        labels.shape[1],
        *labels.stride(),
        states.shape[1],
        writes,
        _BLOCK,
    )
    return scores


@triton.jit(do_not_specialize=["n_cells", "width", "row_stride", "column_stride"])
def _step(
    tables: ScorerTables,
    states: tl.tensor,
    labels: tl.tensor,
    scores: tl.tensor,
    n_cells: tl.int64,
    width: tl.int64,
    row_stride: tl.int64,
    column_stride: tl.int64,
    COLUMNS: tl.constexpr,
    WRITES: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    cells = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    is_inside = cells < n_cells
    rows = cells // width
    label = tl.load(labels + rows * row_stride + cells % width * column_stride, is_inside, 0)
    own = load_columns(states + rows * COLUMNS, is_inside, COLUMNS)
    none = tl.zeros([BLOCK], tl.int32)
    is_known = is_inside & (label >= 0) & (label < tables.n_labels)
    score, own, _ = advance(tables, own, label.to(tl.int32), is_known, None, none, none)
    tl.store(scores + cells, score, mask=is_inside)
    if WRITES:
        store_columns(states + rows * COLUMNS, own, is_inside)


@triton.jit
def load_columns(rows: tl.tensor, mask: tl.tensor, COLUMNS: tl.constexpr) -> tl.tuple:
    columns: tl.tuple = ()
    for column in tl.static_range(COLUMNS):
        columns = columns + (tl.load(rows + column, mask=mask, other=0),)
    return columns


@triton.jit
def store_columns(rows: tl.tensor, columns: tl.tuple, mask: tl.tensor) -> None:
    for column in tl.static_range(len(columns)):
        tl.store(rows + column, columns[column], mask=mask)


@triton.jit
def advance(
    tables: ScorerTables,
    columns: tl.tuple,
    label: tl.tensor,
    is_live: tl.tensor,
    log: "WordLog | None",
    slot: tl.tensor,
    last_word: tl.tensor,
) -> tuple[tl.tensor, tl.tuple, tl.tensor]:
    """Each live lane's score and state after its label.

    With a log, the words that end go there from `slot` on. The last one's slot is returned.
    """
    spelling = columns[0].to(tl.float32, bitcast=True)
    lookahead = columns[1].to(tl.float32, bitcast=True)
    word = (spelling, lookahead, columns[2], columns[3], columns[4])
    graph_node = columns[5]
    document = columns[6]
    context = columns[_CONTEXT:]
    score = -lookahead
    if len(tables.ngrams) > 0:
        place = tl.zeros_like(label)
        symbol = _symbol(tables, label, place, is_live)
        while any_of(symbol != _NO_SYMBOL):
            if len(tables.words) > 0:
                ends = (symbol == _BOUNDARY) & (word[4] != _START)
                place += 1
            else:
                ends = symbol >= 0
                is_space = ends & (word[2] == _AFTER_WORD) & (tables.tokens.space >= 0)
                place += tl.where(is_space, 0, 1)
            if any_of(ends):
                if len(tables.words) > 0:
                    token, of_lexicon = _ended_word(tables.words, word, document, ends)
                else:
                    token = tl.where(is_space, tables.tokens.space, symbol)
                    of_lexicon = _of_token(tables.tokens, token, document, ends)
                static, following = _static(tables.ngrams, context, token, ends)
                score += tl.where(
                    ends, _estimate(tables.ngrams, token, static, of_lexicon, ends), 0
                )
                if log is not None:
                    integers = (last_word, document, token) + context
                    store_columns(log.integers + slot.to(tl.int64) * len(integers), integers, ends)
                    store_columns(log.floats + slot.to(tl.int64) * 5, (static,) + of_lexicon, ends)
                    last_word = tl.where(ends, slot, last_word)
                    slot += ends.to(tl.int32)
                context = following
            if len(tables.words) > 0:
                word = _spelled(tables, word, document, symbol, ends)
            else:
                is_after = (symbol == _BOUNDARY) & (word[2] != _AT_START)
                node = tl.where(ends, _IN_WORD, tl.where(is_after, _AFTER_WORD, word[2]))
                word = (word[0], word[1], node, word[3], word[4])
            symbol = _symbol(tables, label, place, is_live)
    score += word[1]
    if len(tables.graph) > 0:
        graph_node, bonus = _hotwords(tables.graph, graph_node, label, is_live)
        score += bonus
    bits = (word[0].to(tl.int32, bitcast=True), word[1].to(tl.int32, bitcast=True))
    return score, bits + (word[2], word[3], word[4], graph_node, document) + context, last_word


@triton.jit
def _symbol(tables: ScorerTables, label: tl.tensor, place: tl.tensor, mask: tl.tensor) -> tl.tensor:
    symbols = tables.ngrams.symbols + place * tables.n_labels + label
    return tl.load(symbols, mask & (place < tables.ngrams.n_symbols), _NO_SYMBOL).to(tl.int32)


@triton.jit
def _child(tree: Tree, node: tl.tensor, byte: tl.tensor, mask: tl.tensor) -> tl.tensor:
    arc = find(tree.arcs, (node.to(tl.int64) << 8) + byte, mask & (node != _NO_NODE))
    return tl.where(arc < 0, _NO_NODE, arc + 1 + tl.load(tree.n_roots).to(tl.int32))


@triton.jit
def _spelled(
    tables: ScorerTables, word: tl.tuple, document: tl.tensor, byte: tl.tensor, ends: tl.tensor
) -> tl.tuple:
    """The unfinished word after a byte, or a new one where it `ends`."""
    words = tables.words
    spells = byte >= 0
    node = _child(words.tree, word[2], byte, spells)
    cell = word[4].to(tl.int64) * words.n_letters + tl.load(words.letters + byte, spells, 0)
    spelling = word[0] + tl.load(words.letter_log_probs + cell, spells, 0)
    letters = tl.load(words.successors + cell, spells, 0)
    unknown = words.unknown_lookahead + tables.ngrams.weights.spelling * spelling
    lookahead = tl.maximum(tl.load(words.lookahead + node), unknown)
    note_node = word[3]
    if len(words.notes) > 0:
        note_node = _note_child(words.notes, note_node, byte, spells)
        lookahead = tl.maximum(lookahead, tl.load(words.notes.lookahead + note_node))
    return (
        tl.where(spells, spelling, tl.where(ends, 0.0, word[0])),
        tl.where(spells, lookahead, tl.where(ends, 0.0, word[1])),
        tl.where(spells, node, tl.where(ends, 1, word[2])),
        tl.where(spells, note_node, tl.where(ends, document + 1, word[3])),
        tl.where(spells, letters, tl.where(ends, _START, word[4])),
    )


@triton.jit
def _note_child(notes: NoteTables, node: tl.tensor, byte: tl.tensor, mask: tl.tensor) -> tl.tensor:
    child = _child(notes.tree, node, byte, mask)
    if len(notes.sharing) > 0:
        has_left = mask & (child == _NO_NODE)
        twin = tl.load(notes.sharing.twins + node, has_left, _NO_NODE)
        child = tl.where(has_left, _child(notes.tree, twin, byte, has_left), child)
    return child


@triton.jit
def _ended_word(
    words: WordTables, word: tl.tuple, document: tl.tensor, ends: tl.tensor
) -> tuple[tl.tensor, tl.tuple]:
    """Its id, and the last four fields of its `FinishedWords`."""
    token = tl.load(words.words + word[2], ends, 0)
    cell = word[4].to(tl.int64) * words.n_letters + _END
    spelling = word[0] + tl.load(words.letter_log_probs + cell, ends, 0)
    cached = tl.full(token.shape, NEVER, tl.float32)
    listed = cached
    length = tl.zeros_like(spelling)
    if len(words.notes) > 0:
        notes = words.notes
        entry = tl.load(notes.entries + word[3], ends, 0)
        token = tl.where(entry > 0, tl.load(notes.words + entry), token)
        cached = tl.load(notes.note_log_probs + entry)
        listed = tl.load(notes.term_log_probs + entry)
        length = tl.load(notes.lengths + entry)
        if len(notes.sharing) > 0:
            is_shared = ends & (entry >= tl.load(notes.sharing.first_entry))
            cached += tl.load(notes.sharing.shifts + 2 * document, is_shared, 0)
            listed += tl.load(notes.sharing.shifts + 2 * document + 1, is_shared, 0)
    return token, (spelling, cached, listed, length)


@triton.jit
def _of_token(
    tokens: TokenTables, token: tl.tensor, document: tl.tensor, ends: tl.tensor
) -> tl.tuple:
    """The last four fields of `FinishedWords`, for a token that is not spelled."""
    never = tl.full(token.shape, NEVER, tl.float32)
    cached = never
    if len(tokens.cache) > 0:
        entry = find(tokens.cache[0], (document.to(tl.int64) << 32) + token, ends)
        cached = tl.load(tokens.cache[1] + entry, entry >= 0, NEVER)
    return tl.full(token.shape, _TYPICAL_SPELLING, tl.float32), cached, never, tl.zeros_like(never)


@triton.jit
def _static(
    model: NgramTables, context: tl.tuple, token: tl.tensor, ends: tl.tensor
) -> tuple[tl.tensor, tl.tuple]:
    """The token's static log probability, and the context after it."""
    known = tl.where(token < model.n_words, token, _UNKNOWN)
    log_prob = tl.load(model.log_probs + known, ends, 0)
    ngram = known
    following: tl.tuple = ()
    for row in tl.static_range(len(model.orders)):
        following = following + (tl.where(ends, ngram, context[row]),)
        order = model.orders[row]
        has_context = ends & (context[row] >= 0)
        key = (context[row].to(tl.int64) << 32) + known
        ngram = find(order.ngrams, key, has_context & (ngram >= 0))
        log_prob += tl.load(order.log_backoffs + context[row], has_context, 0)
        log_prob = tl.where(ngram < 0, log_prob, tl.load(order.log_probs + ngram, ngram >= 0, 0))
    for column in tl.static_range(len(model.orders), len(context)):
        following = following + (tl.where(ends, token, context[column]),)
        token = context[column]
    shift = tl.where(known == _UNKNOWN, model.unk_shift, 0.0)
    return tl.maximum(log_prob, _LEAST_STATIC) + shift, following


@triton.jit
def _estimate(
    model: NgramTables, token: tl.tensor, static: tl.tensor, of_lexicon: tl.tuple, ends: tl.tensor
) -> tl.tensor:
    """The weighted sum of the features, with a unigram cache in place of the adapters."""
    spelling, cached, listed, length = of_lexicon
    weights = model.weights
    is_known = (token != _UNKNOWN) & (token < model.n_words)
    is_predictable = is_known | (cached > NEVER)
    unigram = tl.load(model.unigrams + tl.where(is_known, token, _UNKNOWN), ends, 0)
    gain = tl.maximum(cached - static, 0.0) + tl.log(1 + tl.exp(-tl.abs(cached - static)))
    unknown = tl.where(is_predictable, 0.0, _sigmoid(-listed + _UNKNOWN_LOG_PROB))
    of_term = (
        weights.terms
        + weights.term_prior * (tl.maximum(listed, _UNKNOWN_LOG_PROB) - _TYPICAL_UNIGRAM)
        + weights.term_static * (static - _UNKNOWN_LOG_PROB)
        + weights.term_letters * tl.minimum(length, _MAX_TERM_LENGTH)
    )
    return (
        weights.static * static
        + weights.unigram * (unigram - _TYPICAL_UNIGRAM)
        + weights.words
        + unknown * (weights.unknown + weights.spelling * (spelling - _TYPICAL_SPELLING))
        + tl.where(is_predictable, 0.0, -weights.unk * model.unk_shift)
        + weights.gain * gain
        + weights.stress * tl.minimum(gain, _MAX_STRESS)
        + tl.where(is_predictable & ~is_known, weights.recalled, 0.0)
        + _sigmoid(listed - static - gain) * of_term
    )


@triton.jit
def _sigmoid(logit: tl.tensor) -> tl.tensor:
    """It never overflows."""
    small = tl.exp(-tl.abs(logit))
    return tl.where(logit > 0, 1.0, small) / (1 + small)


@triton.jit
def _hotwords(
    graph: GraphTables, node: tl.tensor, label: tl.tensor, is_live: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """The node after the label's bytes, and their score."""
    place = tl.load(graph.offsets + label, is_live, 0)
    end = tl.load(graph.offsets + label + 1, is_live, 0)
    depth = tl.load(graph.depth)
    n_roots = tl.load(graph.tree.n_roots)
    score = -tl.load(graph.advances + node)
    while any_of(place < end):
        byte = tl.load(graph.spellings + place, place < end, 0)
        moves = (place < end) & ~((byte == _SPACE_BYTE) & tl.load(graph.after_space + node))
        # The longest suffix that has a child by this byte leads there. The last is the root.
        suffixes = graph.suffixes + node * depth
        is_open = moves
        while any_of(is_open):
            suffix = tl.load(suffixes, is_open, _NO_NODE).to(tl.int32)
            child = _child(graph.tree, suffix, byte, is_open)
            node = tl.where(is_open, tl.where(child == _NO_NODE, suffix, child), node)
            is_open &= (child == _NO_NODE) & (suffix > n_roots)
            suffixes += 1
        score += tl.load(graph.bonuses + node, moves, 0)
        place += 1
    return node, score + tl.load(graph.advances + node)
