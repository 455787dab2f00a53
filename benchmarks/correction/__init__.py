"""Benchmarks of `lmadapt_torch.correction`."""
