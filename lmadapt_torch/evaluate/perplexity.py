"""Perplexity, with what it was measured under."""

from dataclasses import asdict, dataclass, field
from typing import Any

from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel, MaxentAdapter
from lmadapt_torch.evaluate.gains import Gains
from lmadapt_torch.tensors import take, where_true


def perplexity(log_probs: Tensor) -> float:
    """The perplexity of natural log probabilities [tokens]."""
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


def contributions(gains: Gains) -> dict[str, Contribution]:
    known = where_true(gains.known)
    weights = take(gains.weights, known)
    without = take(gains.without, known)
    return {
        name: Contribution(float(weights[part].mean()), perplexity(without[part]))
        for part, name in enumerate(gains.adapters)
    }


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
