"""Correcting finished transcripts from notes, without their audio."""
