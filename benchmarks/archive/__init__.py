"""Benchmarks of `lmadapt_torch.archive`."""
