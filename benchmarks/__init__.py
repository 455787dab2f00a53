"""Measurements. `python -m benchmarks DATA` runs all, and `python -m benchmarks DATA NAME` one."""
