# The best that lmadapt has, for any corpus.
adapters: [topics, retrieval, cache]
cache:
  half_lives: [50]
mixer:
  kind: gate
