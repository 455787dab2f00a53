# LIMSI: topics from keyword clusters, weighted by retrieved articles that MAP also merges in.
adapters: [mixture, retrieval]
topics:
  method: keywords
  n_topics: 200
mixture:
  weights: retrieved
retrieval:
  ranker: mutual-information
  merge: map
  keyword_threshold: 0.5
  map_weight: 200
