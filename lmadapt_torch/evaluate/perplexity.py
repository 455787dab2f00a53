"""Perplexity, with what it was measured under."""

from dataclasses import asdict, dataclass, field
from typing import Any

import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptedProtocol, AdaptiveModel, MaxentAdapter, Mixture, map_mixtures
from lmadapt_torch.ngram import TINY
from lmadapt_torch.tensors import take, where_true
from lmadapt_torch.text import UNKNOWN, Corpus


def perplexity(log_probs: Tensor) -> float:
    """Of natural log probabilities [tokens]."""
    return float(log_probs.double().mean().neg().exp())


@dataclass(frozen=True)
class Contribution:
    weight: float  # the mean share of the mixture
    perplexity_without: float  # with that share spread over the rest, and nothing tuned again


@dataclass(frozen=True)
class WordClass:
    tokens: int
    perplexity: float
    static_perplexity: float


def contribution_terms(mixture: Mixture) -> Tensor:
    """Each part's weight, and the log probability without it; [2, parts, tokens]."""
    weights = mixture.part_shares()
    others = 1 - torch.eye(len(weights), device=weights.device)
    without = (others @ mixture.part_probs()) / (others @ weights).clamp(min=TINY)
    return torch.stack([weights, without.clamp(min=TINY).log()])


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


def evaluate(
    model: AdaptiveModel, text: Corpus, protocol: AdaptedProtocol | None, notes: Corpus | None
) -> Evaluation:
    """Under a protocol, or with None, statically."""
    in_vocabulary = text.within(model.n_words)
    known = where_true(in_vocabulary.words != UNKNOWN)
    log_probs = static = model.background.score(in_vocabulary)
    adapters = {}
    if protocol is not None:
        batches = map_mixtures(
            lambda mixture: (mixture.log_probs, contribution_terms(mixture)),
            model,
            text,
            protocol,
            notes,
        )
        log_probs, terms = (torch.cat(parts, -1) for parts in zip(*batches, strict=True))
        weights, without = take(terms, known)
        adapters = {
            name: Contribution(float(weights[part].mean()), perplexity(without[part]))
            for part, name in enumerate(model.adapters, 1)
        }
    classes = {}
    if isinstance(maxent := model.adapters.get("maxent"), MaxentAdapter):
        for name, members in maxent.word_classes().items():
            if len(own := take(known, where_true(take(members, take(text.words, known))))):
                figures = (perplexity(take(values, own)) for values in (log_probs, static))
                classes[name] = WordClass(len(own), *figures)
    return Evaluation(
        "labels" if text.labels is not None else protocol or "static",
        len(text),
        len(text) - len(known),
        perplexity(take(log_probs, known)),
        perplexity(log_probs),
        perplexity(take(static, known)),
        adapters,
        word_classes=classes,
    )
