"""Benchmarks of `lmadapt_torch.ngram`."""
