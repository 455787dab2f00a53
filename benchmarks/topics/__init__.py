"""Benchmarks of `lmadapt_torch.topics`."""
