# As many topics as the corpus can fill. Each document counts for a few of them, and a text's topics
# have their counts merged.
adapters: [topics]
topics:
  n_topics: auto
  step: sparse
  assignment: soft
  topics_per_text: 32
  inference_steps: 5
causal:
  growth: 1.5
mixer:
  kind: gate
