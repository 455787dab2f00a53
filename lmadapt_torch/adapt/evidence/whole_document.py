"""The `self` protocol: the evidence is the whole document that is being scored."""

from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.known_text import TargetText
from lmadapt_torch.text import Corpus


def self_evidence(text: Corpus, n_words: int) -> Evidence:
    """`self`: each token knows all of its document. A cache would hold the answer, so has none."""
    return Evidence(TargetText(text, n_words), text.documents)
