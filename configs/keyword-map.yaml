# LIMSI: topics from keyword clusters, and the general model, weighted by retrieved articles that
# MAP also merges in.
adapters: [mixture, retrieval]
topics:
  method: keywords
  n_topics: 200
mixture:
  weights: retrieved
  general: true
retrieval:
  ranker: mutual-information
  merge: map
  keyword_threshold: 0.5
  count: 300
  power: 8
  min_weight: 0.0001
  map_weight: 1000
