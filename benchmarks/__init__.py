"""Measurements. `python -m benchmarks DATA` runs all, and `python -m benchmarks.NAME DATA` one."""
