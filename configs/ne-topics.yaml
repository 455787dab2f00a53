# Liu and Liu: LDA on named entities with nouns, verbs and modifiers, and a model for each topic.
adapters: [mixture]
topics:
  features: content
  weights: word-votes
  keep: 9
