"""CTC prefix beam search (Hannun and others 2014), for a batch of utterances at once.

A hypothesis is a prefix together with its last frame's label, so a prefix that ends in a blank is
a row apart from the same one that does not. Equal hypotheses merge by log-sum-exp.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.search.ctc.pending_words import NO_WORD, PendingWords
from lmadapt_torch.search.ctc.prefix_hashes import PrefixHashes
from lmadapt_torch.search.ctc.steps import Pruning, Steps
from lmadapt_torch.search.ctc.trellis import (
    Alignment,
    Entries,
    Trellis,
    empty_alignment,
    joined_alignment,
)
from lmadapt_torch.search.scorer.scorer import Scorer, ScorerState, concat_rows, select_rows
from lmadapt_torch.tensors import (
    MIXING_MULTIPLIER,
    hash_combine,
    keep_best,
    lengths_to_offsets,
    rank_within,
    run_starts,
    segment_sum,
    sort_keys,
    take,
    to_host,
    unique_inverse,
    where_true,
    without_autograd,
)

_SYNC_STEPS = 16  # between calls of the adapters, for exact scores
# To bound the trellis, a hypothesis is pruned once it has differed from the best for so many steps.
_HORIZON = 1024
# A pruned hypothesis keeps its row for a step, and has no children. That spares a copy and a wait.
_PRUNED = -torch.inf
# But the trellis keeps its row too, so a step with more than so many beams of rows drops them.
_MOST_BEAMS = 4


class Beam(NamedTuple):
    """Hypotheses, sorted by utterance. Each field is [hypotheses]."""

    utterances: Tensor
    hashes: Tensor  # of the prefix
    tables: Tensor  # see `PrefixHashes`
    labels: Tensor  # of the last step
    acoustic: Tensor  # log probability, over all the alignments that were kept
    language: Tensor  # the scorer's sum
    margins: Tensor  # the total, less the utterance's best; or `_PRUNED`
    pending: Tensor  # see `PendingWords`


class BestPaths(NamedTuple):
    """Distinct texts, sorted by utterance and then best first."""

    utterances: Tensor  # [paths]
    acoustic: Tensor  # [paths]
    language: Tensor  # [paths]
    alignment: Alignment  # sorted by path and then by frame


class BeamSearch:
    """It runs in inference mode, which takes a fifth off the cost of its many small operations."""

    def __init__(
        self,
        scorer: Scorer,
        hashes: PrefixHashes,
        blank: int,
        pruning: Pruning,
        documents: Tensor,
        count: int,
    ) -> None:
        """documents [utterances] say whose evidence each has. It finds `count` texts for each."""
        self._scorer = scorer
        self._hashes = hashes
        self._blank = blank
        self._pruning = pruning
        self._state = scorer.initial(documents)
        zeros = torch.zeros_like(documents)
        utterances = torch.arange(len(documents), device=documents.device)
        self._beam = Beam(
            utterances=utterances,
            hashes=zeros,
            tables=zeros + hashes.at_start,
            labels=zeros + blank,
            acoustic=zeros.float(),
            language=zeros.float(),
            margins=zeros.float(),
            pending=zeros + NO_WORD,
        )
        # Finished utterances' hypotheses, scorer states and rows in the trellis.
        self._ended: list[tuple[Beam, ScorerState, Tensor]] = []
        self._n_synced = 0  # of `_ended`, whose scores are exact
        self._count = count
        self._results: list[BestPaths] = []  # of utterances that ended before the horizon
        self._pending = PendingWords()
        self._trellis = Trellis(blank)
        self.settled = [empty_alignment(zeros.device)]  # what no later frame can change
        self.device = zeros.device
        self._n_steps = 0
        self._lengths = zeros.clone()
        self._last_frames = zeros - 1
        self._offsets = zeros.double().repeat(2, 1)  # [2, utterances] taken out of the two scores

    @without_autograd
    def feed(self, steps: Steps, utterances: Tensor) -> None:
        """The steps of `utterances`, which are in order of falling length.

        Only a search of one utterance can be fed again.
        """
        lengths = take(steps.lengths, utterances)
        firsts = take(lengths_to_offsets(steps.lengths), utterances)
        self._offsets[0] += take(steps.skipped, utterances)
        self._lengths += lengths
        previous = steps.frames.roll(1)
        if len(started := where_true(lengths > 0)):
            previous.scatter_(0, take(firsts, started), take(self._last_frames, started))
            self._last_frames.scatter_(
                0, started, take(steps.frames, take(firsts + lengths - 1, started))
            )
        after_blank = steps.frames != previous + 1
        starts = lengths_to_offsets(steps.sizes)
        gaps = steps.padded_gaps()
        entries = Entries(
            steps.labels, steps.frames.repeat_interleave(steps.sizes), steps.log_probs
        )
        sizes = to_host(lengths)
        active = np.searchsorted(-sizes, -np.arange(sizes[0]), "left").tolist()
        for number, n_active in enumerate(active):
            if n_active < (active[number - 1] if number else len(sizes)):
                self._retire(n_active)
            beam = self._beam
            own_steps = take((firsts + number).clamp_(max=len(gaps) - 1), beam.utterances)
            beam.labels.masked_fill_(take(after_blank, own_steps), self._blank)
            parents, chosen = self._candidates(
                gaps.index_select(0, own_steps), take(starts, own_steps)
            )
            self._step(parents, chosen, entries, n_active)
            self._n_steps += 1
            if self._n_steps % _SYNC_STEPS == 0:
                self._sync(n_active)
        if active:
            self._drop_pruned()

    @without_autograd
    def result(self) -> list[BestPaths]:
        """The best texts of each utterance, if all were to end here. The search can go on."""
        rows = torch.arange(len(self._beam.hashes), device=self.device)
        finished = self._finished([*self._ended, (self._beam, self._state, rows)])
        return [finished, *self._results[::-1]]

    @without_autograd
    def unsettled_best(self) -> list[int]:
        """The labels after `settled` in the best path so far, in a search of one utterance."""
        return self._trellis.emitted(int(self._ranked(self._beam, self._state)[0][0]))

    def _ranked(self, beam: Beam, state: ScorerState) -> tuple[Tensor, Tensor]:
        """The rows [paths] of the best distinct texts, and their two scores [2, paths]."""
        language = beam.language + self._scorer.finish(state)
        language += self._pending.corrections(self._scorer, beam.pending)
        kept, acoustic = _merge(
            beam.utterances, self._hashes.close(beam.hashes, beam.tables), beam.acoustic
        )
        order, ranks = rank_within(
            take(beam.utterances, kept), acoustic + take(language, kept), descending=True
        )
        order = take(order, where_true(ranks < self._count))
        kept = take(kept, order)
        return kept, torch.stack([take(acoustic, order), take(language, kept)])

    def _finished(self, parts: list[tuple[Beam, ScorerState, Tensor]]) -> BestPaths:
        beams, states, rows = zip(*parts[::-1], strict=True)
        beam = concat_rows(beams)
        kept, scores = self._ranked(beam, concat_rows(states))
        utterances = take(beam.utterances, kept)
        lengths = take(self._lengths, utterances) - (self._n_steps - len(self._trellis))
        alignment = self._trellis.trace(take(torch.cat(rows), kept), lengths)
        scores = scores + take(self._offsets, utterances)
        whole = joined_alignment(concat_rows(self.settled), alignment, utterances)
        return BestPaths(utterances, scores[0], scores[1], whole)

    def _candidates(self, gaps: Tensor, starts: Tensor) -> tuple[Tensor, Tensor]:
        """The hypotheses and entries, both [candidates], whose sum stays within the window.

        Each hypothesis has its step's gaps [hypotheses, width], which are overwritten, and that
        step's first entry, in starts [hypotheses].
        """
        width = gaps.shape[1]
        margins = gaps.add_(self._beam.margins[:, None])
        cells = where_true(margins.view(-1) >= -self._pruning.window)
        parents = cells // width
        columns = cells.sub_(parents, alpha=width)
        return parents, columns.add_(take(starts, parents))

    def _step(self, parents: Tensor, chosen: Tensor, entries: Entries, n_utterances: int) -> None:
        """Extends each of the parents by its chosen entry; then merges, scores and prunes."""
        beam = self._beam
        labels = take(entries.labels, chosen)
        utterances = take(beam.utterances, parents)
        emitted = labels.masked_fill(labels == take(beam.labels, parents), self._blank)
        hashes, tables = self._hashes.extend(
            take(beam.hashes, parents), take(beam.tables, parents), emitted
        )
        acoustic = take(beam.acoustic, parents).add_(take(entries.log_probs, chosen))
        merged, acoustic = _merge(utterances, labels.add(hashes, alpha=MIXING_MULTIPLIER), acoustic)

        parents = take(parents, merged)
        utterances = take(utterances, merged)
        emitted = take(emitted, merged)
        self._state = select_rows(self._state, parents)
        pending = take(beam.pending, parents)
        scores, finished = self._scorer.step(self._state, emitted)
        for words in finished if self._scorer.is_estimated else ():
            self._pending.append(words, pending)
        language = scores.add_(take(beam.language, parents))

        margins = _margins(utterances, acoustic + language, n_utterances)
        margins.masked_fill_(margins < -self._pruning.window, _PRUNED)
        self._beam = Beam(
            utterances=utterances,
            hashes=take(hashes, merged),
            tables=take(tables, merged),
            labels=take(labels, merged),
            acoustic=acoustic,
            language=language,
            margins=keep_best(utterances, margins, self._pruning.beam),
            pending=pending,
        )
        codes = torch.add(emitted != self._blank, take(chosen, merged), alpha=2)
        self._trellis.append(parents, codes, entries)
        if len(parents) > _MOST_BEAMS * self._pruning.beam * n_utterances:
            self._drop_pruned()

    def _retire(self, n_active: int) -> None:
        """Sets aside the hypotheses of the utterances that have no more steps."""
        beam = self._beam
        is_done = beam.utterances >= n_active
        rows = where_true(is_done & (beam.margins > _PRUNED))
        self._ended.append((select_rows(beam, rows), select_rows(self._state, rows), rows))
        beam.margins.masked_fill_(is_done, _PRUNED)

    def _sync(self, n_utterances: int) -> None:
        """Make the scores exact, and prune the hypotheses that share a language-model state."""
        self._drop_pruned()
        beam = self._beam
        state = self._state
        if self._scorer.is_estimated:
            beams = [beam, *(ended[0] for ended in self._ended[self._n_synced :])]
            corrections = self._pending.corrections(
                self._scorer, torch.cat([b.pending for b in beams])
            )
            for each, part in zip(
                beams, corrections.split([len(b.pending) for b in beams]), strict=True
            ):
                each.language.add_(part)
                each.pending.fill_(NO_WORD)
            self._pending = PendingWords()
            self._n_synced = len(self._ended)
        beam.margins.copy_(_margins(beam.utterances, beam.acoustic + beam.language, n_utterances))
        lm_states = beam.utterances
        for column in (
            beam.labels,
            state.nodes,
            state.note_nodes,
            state.graph_nodes,
            state.letters,
            *self._scorer.history(state),
        ):
            lm_states = hash_combine(lm_states, column)
        keep_best(unique_inverse(lm_states)[1], beam.margins, self._pruning.max_per_lm_state)
        if len(self._trellis) >= 2 * _HORIZON:
            self._settle(n_utterances)

    def _drop_pruned(self) -> None:
        self._keep(where_true(self._beam.margins > _PRUNED))

    def _keep(self, rows: Tensor) -> None:
        self._beam = select_rows(self._beam, rows)
        self._state = select_rows(self._state, rows)
        self._trellis.reorder(rows)

    def _settle(self, n_utterances: int) -> None:
        """Decide all that lies beyond the horizon, and drop it from the trellis and scores."""
        self._drop_pruned()
        if self._ended:
            self._results.append(self._finished(self._ended))
            self._ended = []
            self._n_synced = 0
        beam = self._beam
        count = len(self._trellis) - _HORIZON
        order, ranks = rank_within(beam.utterances, beam.margins, descending=True)
        best = take(order, where_true(ranks == 0))  # [utterances]
        ancestors = self._trellis.ancestors(torch.arange(len(order), device=order.device), _HORIZON)
        self.settled.append(
            self._trellis.trace(take(ancestors, best), torch.full_like(best, count))
        )
        self._trellis.forget(count)
        for offsets, scores in zip(self._offsets, (beam.acoustic, beam.language), strict=True):
            of_best = take(scores, best)
            offsets[:n_utterances] += of_best
            scores.sub_(take(of_best, beam.utterances))
        self._keep(where_true(ancestors == take(take(ancestors, best), beam.utterances)))


def _merge(utterances: Tensor, keys: Tensor, log_probs: Tensor) -> tuple[Tensor, Tensor]:
    """For each distinct key of each utterance: its likeliest item, and the log of the sum."""
    short = (keys * MIXING_MULTIPLIER).bitwise_right_shift_(34).add_(utterances, alpha=1 << 30)
    short, order = sort_keys(short)  # so few bits sort faster; the whole key then tells them apart
    starts = run_starts(short.add_(take(keys, order)))
    log_probs = take(log_probs, order)
    firsts = where_true(starts)
    if len(firsts) == len(order):
        return order, log_probs
    groups = starts.cumsum(0).sub_(1)
    tops = take(log_probs, firsts).scatter_reduce_(0, groups, log_probs, "amax")
    below = log_probs.sub_(take(tops, groups))
    best = firsts.zero_().scatter_reduce_(0, groups, order.mul_(below == 0), "amax")
    return best, segment_sum(groups, below.exp_(), len(tops)).log_().add_(tops)


def _margins(utterances: Tensor, totals: Tensor, n_utterances: int) -> Tensor:
    tops = totals.new_full((n_utterances,), -torch.inf).scatter_reduce_(
        0, utterances, totals, "amax"
    )
    return totals - take(tops, utterances)
