# Khudanpur and Wu: a maximum-entropy model with topic unigrams, on its own. Each sentence takes the
# topic that is closest to those before it, and each utterance that of its own hypotheses and theirs.
adapters: [maxent]
topics:
  method: kmeans
  seeding: any-labels
  weights: cosine
maxent:
  topic_words: 300
  topic_threshold: 12
rescoring:
  window: 4
causal:
  sentences: 64
mixer:
  background: false
