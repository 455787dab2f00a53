"""Which of a search's changes are applied, where the audio has had a say in them."""

from collections.abc import Iterator

from lmadapt_torch.correction.merging import Difference, margin_of, proposals
from lmadapt_torch.correction.safety import EVEN, NEVER, Caution, Safety, Swap, is_a_code
from lmadapt_torch.correction.word_alignment import letters_of
from lmadapt_torch.correction.word_pairs import (
    BARELY_A_WORD,
    NO_WORD,
    are_regional_spellings,
    has_ordinary_ending,
    reverses_meaning,
    share_a_stem,
    swaps_opposites,
)
from lmadapt_torch.correction.writing import case_of
from lmadapt_torch.notes.written_forms import Replacement, Revision
from lmadapt_torch.transcript import TimedText
from lmadapt_torch.transcript.words import Edit

_NATS_PER_LOG_ODDS = 2  # of the merge's margin; set by hand, for the confidence
# Whisper's confidences in the old words, below which the audio may speak against them.
_UNSURE = 0.5
_A_GUESS = 0.17
_LITTLE_COST = 1.0  # nats


def merged(
    first: TimedText, second: TimedText, safety: Safety, caution: Caution
) -> Iterator[Replacement]:
    """Yields the replacements in the first pass by the terms of the second."""
    is_cased = case_of(first.text) == "mixed"
    for proposal in proposals(first, second, safety.terms):
        margin = margin_of(proposal)
        if margin <= 0 or are_regional_spellings(proposal.old, proposal.edit.new):
            continue
        start, end, new, word_confidence = proposal.edit
        swap = Swap.of(first.text, start, end, new, proposal.term, is_cased=is_cased)
        needed = EVEN if _may_apply(proposal, swap, safety) else NEVER
        confidence, is_applied = caution.verdict(margin / _NATS_PER_LOG_ODDS, needed)
        yield Replacement(start, end, new, proposal.term, confidence, is_applied, word_confidence)


def _may_apply(proposal: Difference, swap: Swap, safety: Safety) -> bool:
    """Whether text alone would allow it, or else the audio speaks clearly for it."""
    if reverses_meaning(swap.old, swap.new, safety.language):
        return False
    # The search has found the term in this place, which is worth as much as a context.
    swap = swap._replace(is_in_context=True)
    written = proposal.term.written
    as_written = swap._replace(new=written) if letters_of(written) == letters_of(swap.new) else swap
    if safety.needed_log_odds(as_written) < NEVER:
        return True
    is_unsure = proposal.old_confidence < _UNSURE
    rarest = safety.rarest(swap.old)
    if is_unsure and proposal.cost < 0:
        return True
    # Whisper is unsure of any rare word, right or wrong, and gives a capital to many a drug.
    is_word = written.islower() or has_ordinary_ending(written)
    if is_word and has_ordinary_ending(swap.old):
        return False
    if rarest < NO_WORD:
        return proposal.cost < _LITTLE_COST or (is_unsure and not is_a_code(swap.old))
    if swap.is_plain:
        # A name in the place of an ordinary word is no swap of like for like.
        return is_unsure and not (swap.new.islower() or written.islower())
    if rarest < BARELY_A_WORD and share_a_stem(swap.old, swap.new) and not is_a_code(swap.old):
        return is_unsure
    is_a_guess = proposal.old_confidence < _A_GUESS
    return is_a_guess and (swap.old.istitle() or proposal.cost < _LITTLE_COST)


def without_reversals(
    own: TimedText, fused: TimedText, safety: Safety, caution: Caution
) -> Revision:
    """Returns a CTC search's text, with any word back in it that gave way to its opposite.

    The term is then suggested. Other changes stand, as the search has weighed each by the audio.
    """
    undone = []
    suggested = []
    shift = 0
    for each in () if caution.apply_all else proposals(own, fused, safety.terms):
        if swaps_opposites(each.old, each.edit.new, safety.language):
            start, end = each.new_span
            undone.append(Edit(start, end, each.old, each.old_confidence))
            confidence = round(each.edit.confidence or 0, 3)
            suggestion = Replacement(
                start, start + len(each.old), each.edit.new, each.term, confidence, is_applied=False
            )
            suggested.append(suggestion.moved(shift))
            shift += len(each.old) - (end - start)
    return Revision(fused.edited(undone), suggested=tuple(suggested))
