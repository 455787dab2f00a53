"""Decoding a CTC recogniser's scores: in batches, live, or in pyctcdecode's place."""
