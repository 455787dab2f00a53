"""Benchmarks of `lmadapt_torch.distributed`."""
