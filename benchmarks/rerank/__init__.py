"""Benchmarks of `lmadapt_torch.rerank`."""
