"""The `given` protocol: the evidence is a user's notes."""

from torch import Tensor

from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache
from lmadapt_torch.text import Corpus


def given_evidence(
    notes: Corpus, owners: Tensor, cache: NgramCache | None, n_words: int
) -> Evidence:
    """Each position knows one document of the notes, owners [positions], whose cache this is."""
    return Evidence(notes, owners, n_words, True, cache, owners)
