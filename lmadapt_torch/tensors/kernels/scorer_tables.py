"""A scorer's tables as one argument of a kernel. They are its own tensors, and not copies.

A number that depends on the notes is a tensor [1], since Triton compiles anew for some values. A
part that a scorer lacks is an empty tuple, since Triton 3.6 cannot test a tuple that holds None.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from torch import Tensor

from lmadapt_torch.search.scorer.context_graph import ContextGraph
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.token_scorer import TokenScorer
from lmadapt_torch.search.scorer.word_scorer import WordScorer
from lmadapt_torch.tensors import KeyTable, from_host
from lmadapt_torch.tensors.kernels.key_table import HashTable
from lmadapt_torch.text.prefix_tree import PrefixTree

Absent = tuple[()]


class Weights(NamedTuple):
    """Those of the features of a token."""

    static: float
    unigram: float
    words: float
    unknown: float
    spelling: float
    unk: float
    gain: float
    stress: float
    recalled: float
    terms: float
    term_prior: float
    term_static: float
    term_letters: float


class Order(NamedTuple):
    ngrams: HashTable
    log_probs: Tensor
    log_backoffs: Tensor  # of their contexts


class NgramTables(NamedTuple):
    symbols: Tensor  # [longest label, labels]
    n_symbols: int  # of the longest label
    n_words: int
    log_probs: Tensor  # of the unigrams
    unigrams: Tensor  # those again, as the feature has them
    orders: tuple[Order, ...]  # from 2
    unk_shift: float
    weights: Weights


class Tree(NamedTuple):
    arcs: HashTable
    n_roots: Tensor


class SharedNotes(NamedTuple):
    twins: Tensor
    first_entry: Tensor
    shifts: Tensor  # [states, 2]


class NoteTables(NamedTuple):
    tree: Tree
    lookahead: Tensor
    entries: Tensor
    words: Tensor
    note_log_probs: Tensor
    term_log_probs: Tensor
    lengths: Tensor
    sharing: SharedNotes | Absent


class WordTables(NamedTuple):
    tree: Tree
    lookahead: Tensor
    unknown_lookahead: float
    words: Tensor
    letters: Tensor
    n_letters: int
    letter_log_probs: Tensor
    successors: Tensor
    notes: NoteTables | Absent


class TokenTables(NamedTuple):
    space: int  # or -1
    cache: tuple[HashTable, Tensor] | Absent  # its keys, and their log probabilities


class GraphTables(NamedTuple):
    tree: Tree
    suffixes: Tensor
    depth: Tensor  # the suffixes of a node
    after_space: Tensor
    bonuses: Tensor
    advances: Tensor
    spellings: Tensor  # the labels' bytes, end to end
    offsets: Tensor  # [labels + 1] into those


class ScorerTables(NamedTuple):
    """A scorer has `ngrams` with `words` or with `tokens`; or else only hotwords."""

    n_labels: int
    ngrams: NgramTables | Absent
    words: WordTables | Absent
    tokens: TokenTables | Absent
    graph: GraphTables | Absent


_made: WeakKeyDictionary[Scorer, ScorerTables] = WeakKeyDictionary()


def tables_of(scorer: Scorer) -> ScorerTables:
    """The first call for a scorer waits for the device."""
    if scorer not in _made:
        _made[scorer] = ScorerTables(
            n_labels=scorer.n_labels,
            ngrams=_ngrams(scorer) if isinstance(scorer, WordScorer | TokenScorer) else (),
            words=_words(scorer) if isinstance(scorer, WordScorer) else (),
            tokens=_tokens(scorer) if isinstance(scorer, TokenScorer) else (),
            graph=() if scorer.graph is None else _graph(scorer, scorer.graph),
        )
    return _made[scorer]


def _ngrams(scorer: Scorer) -> NgramTables:
    model = scorer.background
    tables = map(HashTable.of, model.index.tables)
    log_probs = [each.contiguous() for each in model.log_probs]
    log_backoffs = [each.contiguous() for each in model.log_backoffs]
    return NgramTables(
        symbols=scorer.units.symbols,
        n_symbols=len(scorer.units.symbols),
        n_words=len(scorer.unigrams),
        log_probs=log_probs[0],
        unigrams=scorer.unigrams,
        orders=tuple(map(Order, tables, log_probs[1:], log_backoffs)),
        unk_shift=scorer.unk_shift,
        weights=Weights(*(float(scorer.weights.get(name, 0)) for name in Weights._fields)),
    )


def _words(scorer: WordScorer) -> WordTables:
    spelling = scorer.lexicon.spelling
    return WordTables(
        tree=_tree(scorer.lexicon.tree),
        lookahead=scorer.lookahead,
        unknown_lookahead=float(scorer.unknown_lookahead),
        words=scorer.lexicon.words,
        letters=spelling.letters,
        n_letters=spelling.width,
        letter_log_probs=spelling.log_probs,
        successors=spelling.successors,
        notes=_notes(scorer),
    )


def _notes(scorer: WordScorer) -> NoteTables | Absent:
    if (notes := scorer.notes) is None:
        return ()
    shared: SharedNotes | Absent = ()
    if (sharing := notes.sharing) is not None:
        first_entry = from_host([sharing.first_entry], scorer.device)
        shared = SharedNotes(sharing.twins, first_entry, sharing.shifts.T.contiguous())
    return NoteTables(
        tree=_tree(notes.tree),
        lookahead=scorer.note_lookahead,
        entries=notes.entries,
        words=notes.words,
        note_log_probs=notes.note_log_probs,
        term_log_probs=notes.term_log_probs,
        lengths=notes.lengths,
        sharing=shared,
    )


def _tokens(scorer: TokenScorer) -> TokenTables:
    space = -1 if scorer.units.space is None else scorer.units.space
    if scorer.cache is None:
        return TokenTables(space, ())
    keys, log_probs = scorer.cache
    return TokenTables(space, (HashTable.of(KeyTable.build(keys)), log_probs))


def _graph(scorer: Scorer, graph: ContextGraph) -> GraphTables:
    spellings = scorer.units.plain.spellings
    return GraphTables(
        tree=_tree(graph.tree),
        suffixes=graph.suffixes.contiguous(),
        depth=from_host([graph.suffixes.shape[1]], scorer.device),
        after_space=graph.after_space,
        bonuses=graph.bonuses,
        advances=graph.advances,
        spellings=spellings.words,
        offsets=spellings.offsets,
    )


def _tree(tree: PrefixTree) -> Tree:
    return Tree(HashTable.of(tree.hashed_arcs), from_host([tree.n_roots], tree.arcs.device))
