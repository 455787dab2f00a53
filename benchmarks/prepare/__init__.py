"""Scripts that lay out the benchmarks' data."""
