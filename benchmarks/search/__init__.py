"""Benchmarks of `lmadapt_torch.search`."""
