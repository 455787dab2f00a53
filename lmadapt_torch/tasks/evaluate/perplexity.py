"""Perplexity, with what it was measured under."""

from dataclasses import asdict, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from lmadapt_torch.adapt import AdaptiveModel, MaxentAdapter
from lmadapt_torch.tasks.reports import pages
from lmadapt_torch.tasks.reports.gains import (
    Contribution,
    Gains,
    as_rows,
    by_adapter,
    contributions,
    perplexities,
    perplexity,
    shaded_words,
)
from lmadapt_torch.tensors import take, to_host, where_true
from lmadapt_torch.text import Vocabulary


@dataclass(frozen=True)
class WordClass:
    tokens: int
    perplexity: float
    static_perplexity: float


@dataclass(frozen=True)
class Evaluation:
    protocol: str
    tokens: int  # words and sentence ends
    oov: int  # the tokens that the vocabulary lacks
    perplexity: float  # with those left out
    perplexity_with_oov: float
    static_perplexity: float  # the background model's, with them left out
    adapters: dict[str, Contribution] = field(default_factory=dict)
    sums_to_one: bool = True
    word_classes: dict[str, WordClass] = field(default_factory=dict)  # given a max-ent model
    documents: int = 0  # those with any words

    @property
    def true_perplexity(self) -> bool:
        return self.sums_to_one and self.protocol not in ("self", "labels")

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"true_perplexity": self.true_perplexity}

    def __str__(self) -> str:
        change = f" ({self.perplexity / self.static_perplexity - 1:+.1%} against static)"
        cause = "saw later text" if self.sums_to_one else "the model does not sum to 1"
        cause = "was told the topics" if self.protocol == "labels" else cause
        caveat = "" if self.true_perplexity else f" ({cause}: not a true perplexity)"
        rows = {
            "protocol": self.protocol + caveat,
            "documents": f"{self.documents:,}",
            "tokens": f"{self.tokens:,} ({self.oov:,} unknown)",
            "perplexity": f"{self.perplexity:.2f}{change * (self.protocol != 'static')}",
            "with unknown words": f"{self.perplexity_with_oov:.2f}",
            "static perplexity": f"{self.static_perplexity:.2f}",
        }
        for name, part in self.adapters.items():
            rows[f"  {name}"] = f"weight {part.weight:.1%}, {part.perplexity_without:.2f} without"
        for name, words in self.word_classes.items():
            figures = f"{words.perplexity:.2f}, against {words.static_perplexity:.2f} static"
            rows[f"{name} words"] = f"{figures} ({words.tokens:,} tokens)"
        return "\n".join(f"{name:20}{value}" for name, value in rows.items())


def evaluate(model: AdaptiveModel, gains: Gains, protocol: str) -> Evaluation:
    text = gains.text
    known = where_true(gains.known)
    classes = {}
    if (maxent := model.find_adapter(MaxentAdapter)) is not None:
        for name, members in maxent.word_classes().items():
            if len(tokens := take(known, where_true(take(members, take(text.words, known))))):
                figures = (perplexity(take(each, tokens)) for each in (gains.adapted, gains.static))
                classes[name] = WordClass(len(tokens), *figures)
    return Evaluation(
        protocol="labels" if text.labels is not None else protocol,
        tokens=len(text),
        oov=len(text) - len(known),
        perplexity=perplexity(take(gains.adapted, known)),
        perplexity_with_oov=perplexity(gains.adapted),
        static_perplexity=perplexity(take(gains.static, known)),
        adapters=contributions(gains),
        word_classes=classes,
        documents=int((text.offsets.diff() > 0).sum()),
    )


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
