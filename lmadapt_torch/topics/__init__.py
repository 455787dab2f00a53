"""Topic models, clusters, keywords and story boundaries. `LDA` alone is public."""

from lmadapt_torch.topics.lda import LDA

__all__ = ["LDA"]
