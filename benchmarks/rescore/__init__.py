"""Benchmarks of `lmadapt_torch.rescore`."""
