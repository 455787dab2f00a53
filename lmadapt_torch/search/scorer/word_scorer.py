"""The scorer for a model of words. A label moves through prefix trees until a word ends."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.ngram import count_ngrams, estimate_model
from lmadapt_torch.ngram.index import contexts_of, words_of
from lmadapt_torch.search.scorer.features import FinishedWords
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.state import CONTEXT, GRAPH_NODE, LETTERS, Step
from lmadapt_torch.search.scorer.units import BOUNDARY
from lmadapt_torch.tensors import Selection, TensorTree, from_host, take
from lmadapt_torch.text import END, SPECIAL_TOKENS, START, UNKNOWN, Corpus, oov_to_unk
from lmadapt_torch.text.prefix_tree import PrefixTree, spelled_bytes

# Taken from a look-ahead in the notes for each letter still to come. Otherwise the large bonus of
# a term would go to every word that begins like it, and crowd the right words out of the beam.
LETTER_COST = 1.5

_MAX_ORDER = 6
_MAX_CELLS = 1 << 23


@dataclass(frozen=True)
class SpellingModel(TensorTree):
    """Kneser-Ney over the bytes of the vocabulary's words, as an automaton that never backs off.

    A state is a context; that of a new word is `START`. The order is the highest whose tables fit.
    """

    letters: Tensor  # [256] the id of each byte
    width: int
    log_probs: Tensor  # [states * width]
    successors: Tensor  # [states * width] int32

    @staticmethod
    def fit(spellings: Corpus) -> "SpellingModel":
        seen = torch.bincount(spellings.words, minlength=256) > 0
        letters = (seen.cumsum(0) + END) * seen
        width = int(seen.sum()) + END + 1
        text = spellings.words.new_full((len(spellings) + spellings.n_documents,), END)
        places = torch.arange(len(spellings), device=text.device) + spellings.documents
        text.scatter_(0, places, take(letters.int(), spellings.words))
        corpus = Corpus(text, from_host([0, len(text)], text.device))
        levels = list(count_ngrams(corpus, width, _MAX_ORDER))
        while len(levels) > 2 and sum(len(n.keys) for n in levels[:-1]) * width > _MAX_CELLS:
            levels.pop()
        with suppress_notices():
            model = estimate_model(levels)
        log_probs = [model.log_probs[0][None]]
        successors = [torch.arange(width, dtype=torch.int32, device=text.device)[None]]
        first = 0
        for row, level in enumerate(levels[:-1]):
            longer = levels[row + 1].keys
            first = first + len(level.keys)
            cells = contexts_of(longer) * width + words_of(longer)
            backed_off = log_probs[-1].index_select(0, level.suffixes)
            log_probs.append(backed_off.add_(model.log_backoffs[row][:, None]))
            log_probs[-1].view(-1).scatter_(0, cells, model.log_probs[row + 1])
            successors.append(successors[-1].index_select(0, level.suffixes))
            if row + 2 < len(levels):
                states = torch.arange(len(longer), dtype=torch.int32, device=text.device) + first
                successors[-1].view(-1).scatter_(0, cells, states)
        tables = (torch.cat(each[1:]).view(-1) for each in (log_probs, successors))
        return SpellingModel(letters, width, *tables)

    def advance(self, states: Tensor, symbols: Tensor) -> tuple[Tensor, Tensor]:
        """The log probability of each byte, and the state after it."""
        cells = take(self.letters, symbols).add_(states, alpha=self.width)
        return take(self.log_probs, cells), take(self.successors, cells)

    def end(self, states: Tensor) -> Tensor:
        """The log probability that the word ends here."""
        return take(self.log_probs, states * self.width + END)


@dataclass(frozen=True)
class SearchLexicon(TensorTree):
    tree: PrefixTree
    leaves: Tensor  # [vocabulary] each word's node
    words: Tensor  # [nodes] int32: the likeliest word that ends at each, or <unk>
    spelling: SpellingModel

    @staticmethod
    def of(spellings: pa.Array, unigrams: Tensor) -> "SearchLexicon":
        """Builds it from the spelling and the log probability of each word, by id."""
        blanks = string_array([""] * len(SPECIAL_TOKENS))
        text = spelled_bytes(pa.concat_arrays([blanks, spellings[len(blanks) :]]), unigrams.device)
        tree, leaves = PrefixTree.build(text, torch.zeros_like(text.offsets[1:]), 1)
        words = tree.best_entries(leaves, unigrams).clamp_(min=UNKNOWN).int()
        spelling = SpellingModel.fit(text.between(len(blanks), text.n_documents))
        return SearchLexicon(tree, leaves, words, spelling)


class WordScorer(Scorer):
    """Within a word, the score is the look-ahead: that of the best word that it can become.

    That may be in the vocabulary, in the row's notes, or unknown and scored by its spelling.
    """

    def __init__(self, lexicon: SearchLexicon, letter_cost: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.lexicon = lexicon
        self.notes = self._evidence.lexicon if self._evidence else None
        ids = torch.arange(len(self.unigrams), dtype=torch.int32, device=self.device)
        never = torch.full_like(self.unigrams, -torch.inf)
        scores = self._context_free(ids, never, never, torch.zeros_like(never))
        self.lookahead = lexicon.tree.smear(lexicon.leaves, scores)
        self.unknown_lookahead = scores[UNKNOWN]
        if (notes := self.notes) is not None:
            scores = self._context_free(
                notes.words, notes.note_log_probs, notes.term_log_probs, notes.lengths
            )
            self.note_lookahead = notes.lookahead(scores, letter_cost)

    def _read(self, step: Step, labels: Tensor) -> None:
        for symbols, may_end in zip(self.units.of(labels), self.units.has_boundary, strict=False):
            if may_end:
                self._end_words(step, symbols == BOUNDARY)
            rows = Selection(symbols >= 0)
            if not rows.is_empty:
                words = self._spelled(rows.of(step.states), rows.of(symbols).clamp(min=0))
                rows.put(step.states[:, :GRAPH_NODE], words)

    def _end_sentence(self, step: Step) -> None:
        self._end_words(step, torch.ones_like(step.scores, dtype=torch.bool))
        super()._end_sentence(step)

    def _spelled(self, states: Tensor, symbols: Tensor) -> Tensor:
        """The columns [rows, `GRAPH_NODE`] of each unfinished word, after one more byte."""
        before, _, nodes, note_nodes, letters, *_ = states.unbind(1)
        nodes = self.lexicon.tree.children(nodes, symbols)
        spelling, letters = self.lexicon.spelling.advance(letters, symbols)
        spelling += before.view(torch.float32)
        unknown = self.unknown_lookahead.add(spelling, alpha=self.weights.get("spelling", 0))
        lookahead = take(self.lookahead, nodes).maximum(unknown)
        if self.notes is not None:
            note_nodes = self.notes.children(note_nodes, symbols).int()
            lookahead = lookahead.maximum(take(self.note_lookahead, note_nodes))
        bits = spelling.view(torch.int32), lookahead.view(torch.int32)
        return torch.stack([*bits, nodes.int(), note_nodes, letters], 1)

    def _end_words(self, step: Step, mask: Tensor) -> None:
        """Ends the word of each row of the mask that has begun one."""
        rows = step.select(mask & (step.states.select(1, LETTERS) != START))
        if rows.is_empty:
            return
        states = rows.of(step.states)
        before, _, nodes, note_nodes, letters, _, documents, *_ = states.unbind(1)
        ids = take(self.lexicon.words, nodes)
        spelling = self.lexicon.spelling.end(letters).add_(before.view(torch.float32))
        if (notes := self.notes) is None:
            cached = listed = torch.full_like(spelling, -torch.inf)
            lengths = torch.zeros_like(spelling)
        else:
            entries = take(notes.entries, note_nodes)
            ids = take(notes.words, entries).where(entries > 0, ids)
            cached, listed = notes.log_probs(entries, documents)
            lengths = take(notes.lengths, entries)
        context = self._emit(step, rows, states, ids, spelling, cached, listed, lengths)
        no_word = self.initial(documents)[:, :GRAPH_NODE]
        rows.put(step.states, torch.cat([no_word, states[:, GRAPH_NODE:CONTEXT], context], 1))

    def _context_free(self, ids: Tensor, *of_notes: Tensor) -> Tensor:
        """The estimated score of each word, by its unigram and before any letter is spelled."""
        unigrams = take(self.unigrams, oov_to_unk(ids, len(self.unigrams)))
        return self._estimate(FinishedWords.out_of_context(ids, unigrams, *of_notes))
