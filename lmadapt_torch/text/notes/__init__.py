"""Notes as people write them, brought to a model's own spelling."""
