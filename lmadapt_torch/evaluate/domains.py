"""How alike some domains are, and how varied each is, by cross entropy (Suzuki and Gao)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from lmadapt_torch.ngram import count_ngrams, estimate_model
from lmadapt_torch.text import Corpus


def cross_entropies(corpora: Sequence[Corpus], n_words: int, order: int) -> Tensor:
    """Cross entropies [text, model] in bits a token, under one vocabulary.

    Each is cut to the smallest's size.
    """
    size = min(map(len, corpora))
    texts = [corpus.as_one_document().in_passages(size).between(0, 1) for corpus in corpora]
    models = (estimate_model(count_ngrams(text, n_words, order)) for text in texts)
    columns = [
        torch.stack([model.score(text).double().mean() for text in texts]) for model in models
    ]
    return torch.stack(columns, 1) / -math.log(2)
