"""Correcting a text from one set of notes: propose, judge, choose, and write."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.correction.candidates import Candidates, best_first
from lmadapt_torch.correction.context_model import ContextModel
from lmadapt_torch.correction.features import features_of, is_in_context
from lmadapt_torch.correction.index import Index
from lmadapt_torch.correction.judge import CandidateEvidence, Judge, Pools, homophone_log_odds
from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.lexicon import TermLexicon
from lmadapt_torch.correction.passage import Passage
from lmadapt_torch.correction.proposals import propose
from lmadapt_torch.correction.safeguards import swallows_a_possessive
from lmadapt_torch.correction.safety import Caution, Safety, Swap, consistent
from lmadapt_torch.correction.writing import LetterCase, case_of, in_case, written_for
from lmadapt_torch.files.strings import to_nfc
from lmadapt_torch.notes.term_index import TermIndex
from lmadapt_torch.notes.written_forms import Replacement, is_in_an_address, written_matches
from lmadapt_torch.search import SearchModel
from lmadapt_torch.tensors import in_runs, take, to_host

_MOST_GAIN = 20  # nats
# Characters that are judged together: about two hours, which is the longest that weights have seen.
_WINDOW = 100_000


class Draft(NamedTuple):
    """A text to correct. No replacement reaches across a line feed."""

    text: str
    confidences: NDArray[np.float32] | None = None  # [characters]; NaN where not known
    keeps_lower_case: bool = False  # as Kaldi text does; else a name brings its capitals

    def part(self, start: int, end: int) -> "Draft":
        confidences = None if self.confidences is None else self.confidences[start:end]
        return self._replace(text=self.text[start:end], confidences=confidences)


class Corrector:
    def __init__(
        self,
        terms: TermIndex,
        language: Language,
        background: SearchModel,
        *,
        model: SearchModel | None = None,
        foreign: Language | None = None,
    ) -> None:
        """`background` is of word frequencies, and `model` is the user's own.

        `foreign` is the language of the notes, if it is not that of the speech.
        """
        self.terms = terms
        self.language = language
        self.device = background.static.device
        self.lexicon = TermLexicon.of(terms, language, self.device, foreign)
        self.safety = Safety(terms, language)
        self._models = [background] if model is None else [background, model]

    def replacements(
        self, drafts: Sequence[Draft], judge: Judge, caution: Caution
    ) -> list[list[Replacement]]:
        """For each draft, those to apply and those to suggest, in order and with no overlap.

        Short drafts are worked on together, and each gets what it would alone.
        """
        cases = list(map(_case_to_write, drafts))
        parts = [
            (number, start, draft.part(start, end))
            for number, draft in enumerate(drafts)
            for start, end in windows(draft.text)
        ]
        found: list[list[Replacement]] = [[] for _ in drafts]
        for batch in in_runs(parts, lambda part: len(part[2].text), _WINDOW // 2):
            judged = self._judged([part for _, _, part in batch], judge, caution)
            for (number, start, part), own in zip(batch, judged, strict=True):
                chosen = self._chosen(part.text, own, cases[number])
                found[number] += (each.moved(start) for each in chosen)
        return found

    def candidates(self, *texts: str) -> Candidates | None:
        """The candidates in a passage of these parts, or None if there are none."""
        starts = accumulate((len(text) + 1 for text in texts[:-1]), initial=0)
        passage = Passage("\n".join(texts), self.language, self.device, tuple(starts))
        if not (len(passage) and len(self.lexicon)):
            return None
        found = propose(passage, self.lexicon, self._index)
        return found if len(found) else None

    def evidence(
        self, found: Candidates, confidences: NDArray[np.float32] | None
    ) -> CandidateEvidence:
        gains = [each.gains(found).clamp(-_MOST_GAIN, _MOST_GAIN) for each in self._context_models]
        return CandidateEvidence(
            features=features_of(found) | {"adapted_gain": gains[0]},
            pools=Pools.of(
                found.old.hashes, found.new.hashes, found.owners, found.text.parts.sizes
            ),
            homophone_log_odds=homophone_log_odds(found),
            doubt=_doubt(found, confidences),
            model_gain=gains[-1] - gains[0],
        )

    @cached_property
    def _index(self) -> Index:
        return Index.of(self.lexicon)

    @cached_property
    def _context_models(self) -> list[ContextModel]:
        lines = self.terms.lines.texts.take(self.terms.own_lines)
        return [ContextModel(model, lines) for model in self._models]

    def _chosen(self, text: str, judged: list[Replacement], case: LetterCase) -> list[Replacement]:
        """A term that is spoken just so comes first; then a near one, a new case, a suggestion."""
        spoken: list[Replacement] = []
        recased: list[Replacement] = []
        for each in written_matches(text, self.terms):
            is_same = each.new.lower() == text[each.start : each.end].lower()
            (recased if is_same else spoken).append(each)
        judged = consistent(text, judged)
        chosen = _with_free(
            _with_free(spoken, [each for each in judged if each.is_applied]), recased
        )
        chosen = _with_free(chosen, [each for each in judged if not each.is_applied])
        cased = (each._replace(new=in_case(each.new, case)) for each in chosen)
        return [each for each in cased if _differ(each.new, text[each.start : each.end])]

    def _judged(
        self, drafts: list[Draft], judge: Judge, caution: Caution
    ) -> list[list[Replacement]]:
        """For each draft, the best of the candidates that are likely enough to be suggested."""
        judged: list[list[Replacement]] = [[] for _ in drafts]
        if (found := self.candidates(*(each.text for each in drafts))) is None:
            return judged
        evidence = self.evidence(found, _joined_confidences(drafts))
        log_odds = judge.log_odds(evidence).masked_fill(swallows_a_possessive(found), -torch.inf)
        rows = best_first(found, log_odds - caution.least_log_odds)
        chosen = found.select(rows)
        words = found.text.words
        are_cased = [case_of(each.text) == "mixed" for each in drafts]
        owners = to_host(chosen.owners)
        shifts = np.array(found.text.part_starts)[owners]
        for owner, start, end, term, log_prob, own_odds, has_context in zip(
            owners.tolist(),
            (words.starts[to_host(chosen.spans.firsts)] - shifts).tolist(),
            (words.ends[to_host(chosen.spans.ends) - 1] - shifts).tolist(),
            self.lexicon.terms(chosen.entries),
            to_host(take(self.lexicon.log_probs, chosen.entries)).tolist(),
            to_host(take(log_odds, rows)).tolist(),
            to_host(take(is_in_context(evidence.features), rows)).tolist(),
            strict=True,
        ):
            text = drafts[owner].text
            if is_in_an_address(text, start, end):
                continue
            new = written_for(text, start, end, term, log_prob, self.terms)
            swap = Swap.of(text, start, end, new, term, is_cased=are_cased[owner])
            needed = self.safety.needed_log_odds(swap._replace(is_in_context=has_context))
            judged[owner].append(
                Replacement(start, end, new, term, *caution.verdict(own_odds, needed))
            )
        return judged


def _case_to_write(draft: Draft) -> LetterCase:
    case = case_of(draft.text)
    return "mixed" if case == "lower" and not draft.keeps_lower_case else case


def _joined_confidences(drafts: Sequence[Draft]) -> NDArray[np.float32]:
    """Those of the drafts' characters, with a line feed after each draft."""
    parts = [
        np.full(len(each.text), np.nan) if each.confidences is None else each.confidences
        for each in drafts
    ]
    return np.concatenate([np.append(each, np.nan) for each in parts], dtype=np.float32)


def windows(text: str) -> Iterator[tuple[int, int]]:
    """Even parts of a long text, which are cut where no span could reach across."""
    count = math.ceil(len(text) / _WINDOW)
    cuts = [0]
    for number in range(1, count):
        middle = number * len(text) // count
        near = text[middle : middle + _WINDOW // 100]
        found = re.search(r"\n|[.!?。]\s", near) or re.search(r"\s", near)
        cuts.append(middle + (found.end() if found else 0))
    return pairwise([*cuts, len(text)])


def _differ(new: str, old: str) -> bool:
    return new.split() != to_nfc(old).split()


def _doubt(found: Candidates, confidences: NDArray[np.float32] | None) -> Tensor:
    """The recogniser's doubt [candidates], from -1/2 if it is sure to 1/2; 0 if not known."""
    if confidences is None:
        return torch.zeros_like(found.closeness)
    text = found.text
    known = np.nan_to_num(confidences[text.words.starts], nan=np.inf)
    lowest = text.least(text.tensor(known), found.spans)
    return torch.where(lowest.isfinite(), 0.5 - lowest.clamp(0, 1), 0)


def _with_free(kept: Sequence[Replacement], others: Sequence[Replacement]) -> list[Replacement]:
    """Adds the others that overlap none of those that are kept, which are in order."""
    starts = [each.start for each in kept]

    def is_free(other: Replacement) -> bool:
        before = bisect_left(starts, other.end)
        return before == 0 or kept[before - 1].end <= other.start

    return sorted([*kept, *filter(is_free, others)], key=lambda each: each.start)
