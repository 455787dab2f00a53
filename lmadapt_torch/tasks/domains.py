"""How alike some domains are, and how varied each is, by cross entropy (Suzuki and Gao)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from lmadapt_torch.corpora.options import Reading, ReadOptions
from lmadapt_torch.corpora.sources import Source, read_documents
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.ngram import count_ngrams, estimate_model
from lmadapt_torch.tasks.config import load_config
from lmadapt_torch.tensors import to_host
from lmadapt_torch.text import Corpus, Tokenizer, Vocabulary, encode
from lmadapt_torch.text.diagnosis import check_alike

_SAMPLE_TOKENS = 4000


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


def compare_corpora(
    corpora: Sequence[Source], order: int, tokenizer: str, device: torch.device, reading: Reading
) -> Tensor:
    if isinstance(corpora, str) or not corpora:
        raise LmadaptError("give a list of corpora to compare.")
    options = ReadOptions(**reading)
    config = load_config("static", {"order": order, "tokenizer": tokenizer})
    documents = [read_documents(each, options) for each in corpora]
    vocabulary = Vocabulary.special_tokens()
    texts = []
    splitter = Tokenizer.fit(config.tokenizer, [documents[0].lines], config.sentencepiece)
    for part in documents:
        text, vocabulary = encode(part, splitter, vocabulary)
        texts.append(text.to(device))
    samples = [vocabulary.array.take(to_host(text.words[:_SAMPLE_TOKENS])) for text in texts]
    check_alike(samples, [part.name for part in documents])
    return cross_entropies(texts, len(vocabulary), order)
