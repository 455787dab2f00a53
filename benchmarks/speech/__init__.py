"""Benchmarks of `lmadapt_torch.speech`."""
