# Choi and Oh: documents retrieved by KL divergence from confident trigrams, and in rescoring an
# interpolation weight for each stable or sensitive stretch of an utterance.
adapters: [retrieval]
retrieval:
  ranker: kl
  query_order: 3
rescoring:
  confidence: 0.5
  interpolation: stretches
