"""The page of a perplexity: the gain by adapter, by document and by word."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.evaluate import pages
from lmadapt_torch.evaluate.gains import Gains
from lmadapt_torch.evaluate.perplexity import contributions, perplexity
from lmadapt_torch.tensors import segment_sum, take, to_host, where_true
from lmadapt_torch.text import END, Vocabulary


class Word(NamedTuple):
    text: str
    bits: float | None  # None for an unknown word
    shade: int  # below 0 for a loss
    ends: bool


def write_report(
    path: Path, title: str, summary: object, gains: Gains, vocabulary: Vocabulary, names: pa.Array
) -> None:
    """`names` are the documents'. Each shows its opening words, as many as a page can hold."""
    text = gains.text
    shown = min(gains.text.n_documents, pages.MAX_DOCUMENTS)
    lengths = to_host(text.offsets.diff()[:shown])
    limit = pages.token_limit(lengths)
    words = shaded_words(
        gains, vocabulary, where_true((text.positions < limit) & (text.documents < shown))
    )
    spans = pairwise(np.append(0, lengths.clip(max=limit).cumsum()))
    columns = {
        "name": names[:shown].to_pylist(),
        "tokens": lengths.tolist(),
        **perplexities(gains, shown),
    }
    columns["words"] = [words[start:end] for start, end in spans]
    pages.write_page(
        path,
        "perplexity.html",
        title,
        summary,
        gains=by_adapter(gains),
        documents=as_rows(columns),
        n_documents=text.n_documents,
    )


def by_adapter(gains: Gains) -> dict[str, Any]:
    known = where_true(gains.known)
    static, adapted = (perplexity(take(each, known)) for each in (gains.static, gains.adapted))
    return {"adapters": contributions(gains), "static": static, "adapted": adapted}


def perplexities(gains: Gains, shown: int) -> dict[str, list[Any]]:
    """The perplexities of the first documents; NaN for one without known words."""
    text = gains.text
    values = torch.stack([torch.ones_like(gains.static), gains.static, gains.adapted])
    known, *sums = segment_sum(
        text.documents, values.where(gains.known, 0).double(), text.n_documents
    )
    static, adapted = (to_host((-total / known).exp()[:shown]).tolist() for total in sums)
    return {"static_perplexity": static, "perplexity": adapted}


def shaded_words(gains: Gains, vocabulary: Vocabulary, tokens: Tensor) -> list[Word]:
    ids = take(gains.text.words, tokens)
    known = to_host(take(gains.known, tokens))
    bits = to_host(take(gains.adapted - gains.static, tokens)) / math.log(2)
    shades = np.digitize(np.abs(bits), pages.SHADES) * np.where(bits < 0, -1, 1) * known
    known_bits = np.where(known, bits.astype(object), np.full(len(bits), None))
    return list(
        map(Word, vocabulary.spell(ids), known_bits, shades.tolist(), to_host(ids == END).tolist())
    )


def as_rows(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
