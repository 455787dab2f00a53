"""The protocols `given` and `self`: the evidence is a user's notes, or the whole document."""

from dataclasses import dataclass

from torch import Tensor

from lmadapt_torch.adapt.evidence.cache_views import FixedCache
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.known_text import KnownText, TargetText
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache
from lmadapt_torch.text import Corpus


@dataclass(frozen=True)
class GivenEvidence:
    """One document for all that is scored, or one for each scored document."""

    known: KnownText
    cache: NgramCache | None  # each document is an owner
    strengths: Tensor  # [documents]

    @staticmethod
    def of(
        text: Corpus, n_words: int, empty: NgramCache | None, strengths: Tensor
    ) -> "GivenEvidence":
        cache = None if empty is None else empty.with_notes(text)
        return GivenEvidence(KnownText(text, n_words), cache, strengths)

    @property
    def text(self) -> Corpus:
        return self.known.text

    def evidence(self, documents: Tensor) -> Evidence:
        """The evidence for positions in these scored documents [positions]."""
        states = documents * (self.text.n_documents > 1)
        cache = None if self.cache is None else FixedCache(self.cache, (states,))
        return Evidence(self.known, states, cache, self.strengths)


def self_evidence(text: Corpus, n_words: int) -> Evidence:
    """`self`: each token knows all of its document. A cache would hold the answer, so has none."""
    return Evidence(TargetText(text, n_words), text.documents)
