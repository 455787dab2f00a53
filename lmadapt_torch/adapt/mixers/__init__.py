"""Interpolation weights: each mixer, beside its training."""
