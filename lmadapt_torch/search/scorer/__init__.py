"""The scorer: the adapted model as a batched state over any recogniser's labels."""
