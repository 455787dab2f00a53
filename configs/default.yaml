# The best that lmadapt has, for any corpus.
adapters: [topics, retrieval, classes, cache]
cache:
  half_lives: [30]
mixer:
  kind: gate
