"""Comparing corpora."""

from collections.abc import Sequence
from typing import Unpack

from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.evaluate.domains import cross_entropies
from lmadapt_torch.tensors import Device, choose_device, to_host
from lmadapt_torch.text import (
    Reading,
    ReadOptions,
    Source,
    Tokenizer,
    Vocabulary,
    encode,
    read_documents,
)
from lmadapt_torch.text.diagnosis import check_alike
from lmadapt_torch.training import load_config

_SAMPLE_TOKENS = 4000


def compare_domains(
    corpora: Sequence[Source],
    *,
    order: int = 3,
    tokenizer: str = "whitespace",
    device: Device | None = None,
    **reading: Unpack[Reading],
) -> Tensor:
    """Measures how alike and how varied some corpora are.

    Args:
        corpora: A list of corpora, each as for `train`.
        order: The order of each corpus's model.
        tokenizer: As for `train`.
        device: Such as "cpu" or "cuda:1". By default CUDA, if there is one.
        reading: How text is read; see `Reading`.

    Returns:
        Cross entropies [text, model] in bits a token. The diagonal is diversity, and the rest is
        distance.
    """
    if isinstance(corpora, str) or not corpora:
        raise LmadaptError("give a list of corpora to compare.")
    options = ReadOptions(**reading)
    config = load_config("static", {"order": order, "tokenizer": tokenizer})
    target = choose_device(device)
    documents = [read_documents(each, options) for each in corpora]
    vocabulary = Vocabulary.special_tokens()
    texts = []
    splitter = Tokenizer.fit(config.tokenizer, [documents[0].lines], config.sentencepiece)
    for part in documents:
        text, vocabulary = encode(part, splitter, vocabulary)
        texts.append(text.to(target))
    samples = [vocabulary.array.take(to_host(text.words[:_SAMPLE_TOKENS])) for text in texts]
    check_alike(samples, [part.name for part in documents])
    return cross_entropies(texts, len(vocabulary), order)
