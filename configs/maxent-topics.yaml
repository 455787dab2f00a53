# Khudanpur and Wu: a maximum-entropy model with topic unigrams, on its own. Each sentence takes the
# topic that is closest to those before it.
adapters: [maxent]
topics:
  method: kmeans
  seeding: any-labels
  weights: cosine
causal:
  sentences: 64
mixer:
  background: false
