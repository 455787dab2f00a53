"""What the first judgement of all a text's candidates says about each.

A text with many sure errors has many doubtful ones too, and a term that was misheard in one way
will have been in others. The second network takes these features beside the first one's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.tensors import from_host, segment_sum, take, unique_inverse

POOLED = ("first_odds", "error_rate", "term_support", "pair_odds", "old_elsewhere")
_SURE = 1.0  # log odds
# A short text says little, so every text is counted with these added.
_PRIOR_ERRORS = 1.5
_PRIOR_WORDS = 500


class Pools(NamedTuple):
    """The groups that the candidates fall in. Each field is [candidates]."""

    texts: Tensor
    n_words: Tensor  # of its text
    terms: Tensor
    olds: Tensor
    pairs: Tensor  # of old words and a term

    @staticmethod
    def of(olds: Tensor, terms: Tensor, n_words: int) -> "Pools":
        """The pools for one text, from the hashes of its candidates' two sides."""
        terms = unique_inverse(terms)[1]
        olds = unique_inverse(olds)[1]
        return Pools(
            texts=torch.zeros_like(terms),
            n_words=torch.full_like(terms, n_words),
            terms=terms,
            olds=olds,
            pairs=unique_inverse(olds * len(terms) + terms)[1],
        )

    @staticmethod
    def concatenate(parts: Sequence["Pools"]) -> "Pools":
        """No group has candidates of two parts."""
        sizes = from_host([len(each.texts) for each in parts], parts[0].texts.device)
        firsts = (sizes.cumsum(0) - sizes).repeat_interleave(sizes)
        joined = Pools(*map(torch.cat, zip(*parts, strict=True)))
        return Pools(*(each + firsts for each in joined))._replace(n_words=joined.n_words)

    def features(self, log_odds: Tensor) -> Tensor:
        """The pooled features, [candidates, `POOLED`]."""

        def total(groups: Tensor, values: Tensor) -> Tensor:
            return take(segment_sum(groups, values.float(), len(groups)), groups)

        probs = log_odds.sigmoid()
        n_sure = total(self.texts, log_odds > _SURE)
        of_pair = total(self.pairs, probs)
        columns = [
            log_odds,
            (1000 * (n_sure + _PRIOR_ERRORS) / (self.n_words + _PRIOR_WORDS)).log(),
            (total(self.terms, probs**2) - total(self.pairs, probs**2)).clamp(min=0).log1p(),
            total(self.pairs, log_odds) / total(self.pairs, torch.ones_like(probs)),
            (total(self.olds, probs) - of_pair).clamp(min=0).log1p(),
        ]
        return torch.stack(columns, 1)
