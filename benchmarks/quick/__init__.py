"""The quick benchmarks."""
