"""The formats that only notes come in."""
