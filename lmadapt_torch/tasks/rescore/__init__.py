"""Rescoring N-best lists and lattices."""
