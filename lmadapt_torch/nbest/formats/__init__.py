"""One file for each toolkit that writes N-best lists or lattices."""
