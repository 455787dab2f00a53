"""CTC prefix beam search with the scorer inside: from frames to words."""
