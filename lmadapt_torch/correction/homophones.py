"""The odds of a change to Chinese characters, by the noisy channel alone.

The networks have seen only English, where three words are seldom one name. And a Chinese
recogniser errs in one simple way: it hears the syllables, and picks other characters for them.
"""

import torch
from torch import Tensor

from lmadapt_torch.correction.candidates import Candidates
from lmadapt_torch.correction.words import HAN
from lmadapt_torch.tensors import expand_ranges, segment_sum, take

_ANY_ERROR = 3  # nats; a name that the recogniser does not know often has several
_WRONG_CHARACTER = 2  # nats, for each
_OTHER_PINYIN = 50  # nats, for no letter in common


def homophone_log_odds(found: Candidates) -> Tensor:
    """The log odds [candidates]; NaN if the span is not Chinese.

    They are log p(term) p(span | term) / p(span).
    """
    text = found.text
    spans = found.spans
    sizes = spans.sizes.minimum(found.terms.sizes)
    old, owners = expand_ranges(spans.firsts, sizes)
    new = expand_ranges(found.terms.firsts, sizes)[0]
    differs = take(text.hashes, old) != take(found.lexicon.written.hashes, new)
    channel = _ANY_ERROR + _WRONG_CHARACTER * segment_sum(owners, differs.float(), len(found))
    channel += _OTHER_PINYIN * (1 - found.similarities[0])
    source = found.of_entries(found.lexicon.log_shares) - text.sums(text.log_probs, spans)
    return torch.where(take(text.matching(HAN), spans.firsts), source - channel, torch.nan)
