"""Measurements. Run one as `python -m benchmarks.NAME DATA`; docs/results.md describes DATA."""
