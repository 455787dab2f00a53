"""Benchmarks of `lmadapt_torch.adapt`."""
