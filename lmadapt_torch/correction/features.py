"""What speaks for and against each candidate: the inputs of the network.

They are the parts of a noisy channel, log p(term | context) + log p(span | term), against the same
for the span as it stands. The names are part of the format of saved weights.
"""

import torch
from torch import Tensor

from lmadapt_torch.correction.candidates import Candidates
from lmadapt_torch.correction.lexicon import RARE
from lmadapt_torch.correction.passage import Spans
from lmadapt_torch.correction.spellings import symbols_of
from lmadapt_torch.notes.occurrences import Casing
from lmadapt_torch.tensors import segment_sum, take, unique_inverse, where_true
from lmadapt_torch.text.words import Gap

Features = dict[str, Tensor]  # each [candidates]

_EDGE = 6  # symbols that are compared at each end
_CLOSE = 0.78  # a rare word this close to a term suggests that the term is spoken
_LETTER_S = int(symbols_of("s")[0])


def features_of(found: Candidates) -> Features:
    features: Features = {}
    for kind in (_channel, _old_words, _new_words, _contexts, _rivals):
        features |= kind(found)
    return {name: values.float() for name, values in features.items()}


def is_in_context(features: Features) -> Tensor:
    """True [candidates] where the notes have the term beside a neighbour of the old words."""
    return features["new_with_1_before_in_notes"] + features["new_with_1_after_in_notes"] > 0


def _channel(found: Candidates) -> Features:
    old = found.old_spelled
    new = found.new_spelled
    features: Features = {}
    for name, similarity, olds, news in zip(old._fields, found.similarities, old, new, strict=True):
        common = similarity * (olds.lengths + news.lengths) / 2
        features |= {
            f"{name}_similarity": similarity,
            f"{name}_common": common.log1p(),
            f"{name}_lost": olds.lengths - common,
            f"{name}_added": news.lengths - common,
            f"{name}_same_start": olds.common_edge(news, _EDGE).log1p(),
            f"{name}_same_end": olds.common_edge(news, _EDGE, from_end=True).log1p(),
        }
    shorter = old.letters.lengths.minimum(new.letters.lengths)
    is_stem = features["letters_lost"].minimum(features["letters_added"]) < 0.5
    is_stem &= old.letters.common_edge(new.letters, _EDGE) == shorter.clamp(max=_EDGE)
    return features | {
        "only_spacing": found.similarities[0] == 1,
        "only_ending": is_stem & (found.similarities[0] < 1),
        "old_ends_in_s": old.letters.column(0, from_end=True) == _LETTER_S,
        "new_ends_in_s": new.letters.column(0, from_end=True) == _LETTER_S,
    }


def _old_words(found: Candidates) -> Features:
    text = found.text
    notes = found.lexicon.notes
    spans = found.spans
    lasts = spans.ends - 1
    words = text.ngrams(
        Spans(torch.arange(len(text), device=text.device), torch.ones_like(text.hashes))
    )
    has_capital = text.matching(r"^\p{Lu}\p{Ll}") & (text.gaps[:-1] <= Gap.SPACE)
    is_acronym = text.matching(r"^[^aiAI]$")
    # The span's own repeats are left out: a name is often misheard in the same way each time.
    rarest = text.least(text.counts(words, text.owners), spans)
    elsewhere = rarest - text.counts(found.old, found.owners) + 1
    is_acronym |= text.matching(r"^\p{Lu}{2,}$") & text.has_both_cases
    before = text.beside(spans.firsts, -1)
    after = text.beside(lasts, 1)
    return {
        "old_words": spans.sizes,
        "old_is_one_word": spans.sizes == 1,
        "old_log_prob": text.sums(text.log_probs, spans),
        "old_rarest": text.least(text.log_probs, spans),
        "old_first": take(text.log_probs, spans.firsts),
        "old_last": take(text.log_probs, lasts),
        "old_in_notes": notes.counts(found.old).log1p(),
        "old_words_in_notes": text.least(notes.counts(words), spans).log1p(),
        "old_words_in_text": elsewhere.clamp(min=1).log(),
        "old_capitals": text.sums(has_capital, spans) / spans.sizes,
        "old_acronyms": text.sums(is_acronym, spans) / spans.sizes,
        "old_hyphens": text.sums(text.gaps[1:] <= Gap.JOINED, Spans(spans.firsts, spans.sizes - 1)),
        "joined_before": take(text.gaps, spans.firsts) <= Gap.JOINED,
        "joined_after": take(text.gaps, spans.ends) == Gap.JOINED,
        "possessive": take(text.gaps, spans.ends) == Gap.APOSTROPHE,
        "log_prob_before": take(text.log_probs, before),
        "log_prob_after": take(text.log_probs, after),
        "capital_before": take(has_capital, before),
        "capital_after": take(has_capital, after),
        "text_length": take(text.parts.sizes, found.owners).log(),
        "text_has_capitals": take(text.has_both_cases, lasts),
    }


def _new_words(found: Candidates) -> Features:
    lexicon = found.lexicon
    written = lexicon.written
    lines = written.lines
    casing = lexicon.column("casing")
    in_text = found.text.counts(found.new, found.owners)
    of_entries = {
        "new_words": lines.sizes,
        "new_log_prob": lexicon.log_probs,
        "new_rarest": written.least(written.log_probs, lines),
        "new_share": lexicon.log_shares,
        "new_in_notes": lexicon.notes.counts(lexicon.ngrams).log1p(),
        "new_is_listed": lexicon.column("is_listed"),
        "new_has_capital": take(written.matching(r"\p{Lu}"), lines.firsts),
        "new_is_acronym": take(written.matching(r"^\p{Lu}{2}"), lines.firsts),
        "new_has_digit": written.sums(written.matching(r"\d"), lines) > 0,
        "new_is_coded": casing == Casing.CODED,
        "new_case_unknown": casing == Casing.UNKNOWN,
        "n_terms": torch.full_like(casing, len(lexicon)).log(),
    }
    return {name: found.of_entries(values) for name, values in of_entries.items()} | {
        "new_in_text": in_text.log1p(),
        "new_is_in_text": in_text > 0,
        "notes_fit": take(_notes_fit(found), found.owners).log(),
    }


def _notes_fit(found: Candidates) -> Tensor:
    """For each part, the notes' rare terms that it has, over the number to expect.

    Notes of another talk have few of theirs in this one.
    """
    sizes = found.text.parts.sizes
    rare = where_true(found.lexicon.log_probs < RARE)
    parts = torch.arange(len(sizes), device=sizes.device).repeat_interleave(len(rare))
    counts = found.text.counts(found.lexicon.ngrams.select(rare.repeat(len(sizes))), parts)
    expected = (take(found.lexicon.log_shares, rare).exp() * sizes[:, None]).clamp(max=1)
    return ((counts > 0).view_as(expected).sum(1) + 1) / (expected.sum(1) + 1)


def _contexts(found: Candidates) -> Features:
    """How often each side's bigrams and trigrams are in the notes, and the new in the text."""
    features = {}
    for side, own in {"old": found.old, "new": found.new}.items():
        for direction in ("before", "after"):
            for size in (1, 2):
                ngrams = found.in_context(own, **{direction: size})
                name = f"{side}_with_{size}_{direction}"
                features[f"{name}_in_notes"] = _damped(found.lexicon.notes.counts(ngrams))
                if side == "new":
                    features[f"{name}_in_text"] = _damped(found.text.counts(ngrams, found.owners))
    return features


def _damped(counts: Tensor) -> Tensor:
    return counts.sign() + counts.log1p() / 2


def _rivals(found: Candidates) -> Features:
    """How far it is behind the closest candidate that it overlaps, and the term's other spans."""
    closeness = found.closeness
    is_close = (closeness > _CLOSE) & (found.text.least(found.text.log_probs, found.spans) < RARE)
    terms = unique_inverse(found.owners * len(found.lexicon) + found.entries)[1]
    support = take(segment_sum(terms, is_close.float(), len(found)), terms)
    return {
        "behind_any": found.best_overlapping(closeness) - closeness,
        "behind_same_term": found.best_overlapping(closeness, same_term=True) - closeness,
        "support": (support - is_close.float()).log1p(),
    }
