"""Estimation, one file for each stage: count, adjust counts, discount, interpolate."""
