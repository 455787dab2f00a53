"""Benchmarks of the tensor code as a whole."""
