"""The words of the notes as a prefix tree, by which a search can spell them."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import pyarrow as pa
import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.notes.terms import PROSE_MASS
from lmadapt_torch.search.scorer.features import term_log_probs
from lmadapt_torch.tensors import CSR, segment_sum, take, unique_inverse
from lmadapt_torch.text import END
from lmadapt_torch.text.prefix_tree import NO_NODE, PrefixTree, spelled_bytes

_NEGLIGIBLE = -22.0  # the log probability of a listed word whose look-ahead would only mislead


class NoteCounts(NamedTuple):
    """The counts of the notes' words. Both are [states, words]."""

    prose: CSR
    terms: CSR


class _Sharing(NamedTuple):
    """Words that all states have stand once, under a last root."""

    twins: Tensor  # [nodes] the node under that root with the same letters, or `NO_NODE`
    first_entry: int  # of that root
    shifts: Tensor  # [2, states] from its entries' two log probabilities to a state's own


@dataclass(frozen=True)
class NoteLexicon:
    """The words of each state's notes, under a root for each state. An entry is one such word."""

    tree: PrefixTree
    leaves: Tensor  # [entries]
    entries: Tensor  # [nodes] 0, which is no word, where none ends
    words: Tensor  # [entries] int32
    note_log_probs: Tensor  # [entries] a unigram cache of the prose, times its weight
    term_log_probs: Tensor  # [entries]
    lengths: Tensor  # [entries] in bytes
    sharing: _Sharing | None = None

    @staticmethod
    def of(own: NoteCounts, spellings: pa.Array, shared: NoteCounts | None) -> "NoteLexicon":
        """`shared` has one row, whose counts every state has beside its own."""
        n_words = len(spellings)
        n_states = len(own.prose)
        prose, terms = (counts.keep(counts.columns > END) for counts in own)
        in_all = prose.values.new_zeros((2, n_words))
        if shared is not None:
            rows = [counts.keep(counts.columns > END) for counts in shared]
            in_all = torch.cat([row.to_dense() for row in rows])
            prose = CSR.stack([prose, rows[0]])
            terms = CSR.stack([terms, rows[1]])
        # What is shared is added to every entry below, so here it only marks its own root's.
        prose = prose.with_values(prose.values * (prose.rows < n_states))
        is_new_term = (take(in_all[1], terms.columns) == 0).long()
        n_terms = segment_sum(terms.rows, is_new_term, len(terms)) + in_all[1].count_nonzero()
        term_logs = term_log_probs(n_terms.clamp(min=1))
        term_logs.masked_fill_(term_logs <= _NEGLIGIBLE, -torch.inf)
        terms = terms.keep(take(term_logs, terms.rows).isfinite())
        masses = PROSE_MASS / (prose.row_sums() + in_all[0].sum()).clamp_(min=1)

        cells = [counts.rows * n_words + counts.columns for counts in (prose, terms)]
        keys, ids = unique_inverse(torch.cat([prose.offsets[:1], *cells]))
        in_prose, in_terms = ids[1:].split([len(cells[0]), len(cells[1])])
        roots = keys // n_words
        words = keys % n_words
        cached = segment_sum(in_prose, prose.values, len(keys)) + take(in_all[0], words)
        cached *= take(masses, roots)
        is_listed = (take(in_all[1], words) > 0).index_fill_(0, in_terms, True)
        listed = take(term_logs, roots).masked_fill_(~is_listed, -torch.inf)

        text = spelled_bytes(spellings, keys.device).select(words)
        tree, leaves = PrefixTree.build(text, roots, len(prose))
        entries = tree.best_entries(leaves[1:], (cached + listed.exp())[1:]) + 1
        leaves[:1] = NO_NODE
        lengths = text.offsets.diff().float()
        lexicon = NoteLexicon(
            tree=tree,
            leaves=leaves,
            entries=entries,
            words=words.int(),
            note_log_probs=cached.log(),
            term_log_probs=listed,
            lengths=lengths,
        )
        if shared is None:
            return lexicon
        logs = torch.stack([masses.log(), term_logs])
        shifts = (logs[:, :-1] - logs[:, -1:]).nan_to_num(nan=0, neginf=-torch.inf)
        sharing = _Sharing(_twins(tree), int((roots < n_states).sum()), shifts)
        entries = entries.where(entries > 0, take(entries, sharing.twins))
        return replace(lexicon, entries=entries, sharing=sharing)

    def children(self, nodes: Tensor, symbols: Tensor) -> Tensor:
        """The node after each byte. A word that leaves its state's tree goes on in the shared."""
        own = self.tree.children(nodes, symbols)
        if self.sharing is None:
            return own
        return own.where(
            own != NO_NODE, self.tree.children(take(self.sharing.twins, nodes), symbols)
        )

    def lookahead(self, scores: Tensor, letter_cost: float) -> Tensor:
        """The look-ahead [nodes], from the scores [entries].

        A shared word counts as in the shared notes alone.
        """
        best = self.tree.smear(self.leaves, scores, letter_cost)
        return best if self.sharing is None else best.maximum(take(best, self.sharing.twins))

    def log_probs(self, entries: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
        """`note_log_probs` and `term_log_probs` of entries [rows], in states [rows]."""
        cached = take(self.note_log_probs, entries)
        listed = take(self.term_log_probs, entries)
        if self.sharing is None:
            return cached, listed
        shifts = take(self.sharing.shifts, states).where(entries >= self.sharing.first_entry, 0)
        return cached + shifts[0], listed + shifts[1]


def _twins(tree: PrefixTree) -> Tensor:
    """[nodes]: where each one's letters lead from the last root."""
    twins = pad(tree.arcs.new_full((tree.n_roots,), tree.n_roots), (1, len(tree.arcs) - 1))
    first = 1 + tree.n_roots
    for start, end in pairwise(tree.level_ends):
        arcs = tree.arcs[start:end]
        twins[first + start : first + end] = tree.children(take(twins, arcs >> 8), arcs & 255)
    return twins
