"""Training a model from end to end."""
