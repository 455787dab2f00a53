import pytest

import lmadapt_torch
from lmadapt_torch.adapt import ADAPTERS
from tests.support.texts import topical_documents

EVERY_ADAPTER = list(ADAPTERS)
CONFIGS = {
    "default": {},
    "static": {"adapters": []},
    **{name: {"adapters": [name], "mixer.kind": "em"} for name in EVERY_ADAPTER},
    **{
        kind: {"adapters": EVERY_ADAPTER, "mixer.kind": kind}
        for kind in ("buckets", "online", "gate")
    },
    "long cache": {"adapters": ["cache"], "cache.half_lives": [2, 5], "cache.order": 5},
    "kl and map": {"retrieval": {"ranker": "kl", "query_order": 3, "merge": "map", "count": 5}},
    "bm25": {"retrieval": {"ranker": "bm25", "count": None, "threshold": 1}},
    "information": {"retrieval": {"ranker": "mutual-information", "count": 5}},
    "clusters": {
        "adapters": ["mixture", "marginals"],
        "topics": {"method": "kmeans", "weights": "cross-entropy", "keep": 1},
    },
    "soft votes": {
        "adapters": ["mixture", "topics"],
        "topics": {"assignment": "soft", "weights": "word-votes"},
    },
    "sparse topics": {
        "adapters": ["mixture", "topics", "marginals", "maxent"],
        "topics.step": "sparse",
        "topics.n_topics": 9,
        "topics.topics_per_text": 4,
    },
    "keywords": {
        "adapters": ["mixture"],
        "topics.method": "keywords",
        "mixture.weights": "retrieved",
    },
    "by sentence": {
        "adapters": ["maxent"],
        "causal.sentences": 2,
        "mixer": {"kind": "em", "background": False},
    },
    "order 1": {"order": 1, "adapters": EVERY_ADAPTER},
    "order 5": {"order": 5, "adapters": EVERY_ADAPTER},
    "with unk": {"vocabulary.size": 40, "adapters": EVERY_ADAPTER},
}


@pytest.fixture(scope="session", params=CONFIGS)
def any_model(request):
    """Every adapter, ranker and mixer in turn."""
    settings = {"topics.n_topics": 3, "topics.max_share": 0.5, "classes.n_classes": 4}
    settings["maxent"] = {"passes": 8, "l1": 0.3, "l2": 0.3}
    return lmadapt_torch.train(
        topical_documents(30, seed=1),
        dev=topical_documents(30, seed=2),
        set=settings | CONFIGS[request.param],
        device="cpu",
    )
