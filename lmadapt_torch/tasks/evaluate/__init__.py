"""Scores and perplexity, as results that print themselves."""
