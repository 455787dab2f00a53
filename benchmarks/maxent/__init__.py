"""Benchmarks of `lmadapt_torch.maxent`."""
