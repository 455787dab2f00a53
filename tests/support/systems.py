"""Small configs that between them use every learner."""

import torch

from lmadapt_torch.storage import codec

SMALL = {"topics.n_topics": 3, "topics.max_share": 0.5, "topics.warm_passes": 8, "topics.passes": 3}
SMALL |= {"classes.passes": 3, "mixer.epochs": 3, "mixer.protocols": ["causal", "given"]}
MAXENT = {"adapters": "maxent", "topics.method": "kmeans", "maxent.passes": 4, "mixer.kind": "em"}
PRIORS = {"maxent.l1": 0.3, "maxent.l2": 0.5}
SYSTEMS = {
    name: SMALL | changes
    for name, changes in {
        "default": {},
        "cut-offs": {"adapters": "marginals,cache", "min_counts": [1, 2], "mixer.kind": "online"},
        "on-line LDA": {"adapters": "mixture", "topics.batch_size": 16, "mixer.kind": "buckets"},
        "priors": {"adapters": "mixture", "topics.learn_priors": True, "topics.tolerance": 0},
        "sparse LDA": {
            "adapters": "mixture,topics,marginals",
            "topics.step": "sparse",
            "topics.n_topics": 9,
            "topics.topics_per_text": 4,
            "topics.warm_passes": 14,
        },
        "keywords": {
            "adapters": "mixture",
            "topics.method": "keywords",
            "mixture.weights": "retrieved",
        },
        "ranked": {"retrieval.ranker": "kl", "retrieval.query_order": 3, "smoothing": "katz"},
        "closed": {
            "retrieval": {"ranker": "mutual-information", "merge": "map"},
            "vocabulary": {"size": 25, "closed": True},
            "min_counts": [3, 2],
        },
        "lbfgs": MAXENT | {"maxent.l1": 0.3},
        "minibatch": MAXENT | PRIORS | {"maxent.trainer": "minibatch", "maxent.batch_size": 300},
        "gis": MAXENT | {"maxent.trainer": "gis"},
    }.items()
}


def identical(first, second):
    """Whether two trees would be stored as the same values."""
    (frame, tensors), (other_frame, others) = codec.encode(first), codec.encode(second)
    return frame == other_frame and all(torch.equal(tensors[key], others[key]) for key in tensors)
