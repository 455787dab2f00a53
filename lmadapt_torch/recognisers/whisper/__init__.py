"""Whisper (Radford and others 2022), decoded by our own beam search."""
