"""A user's notes: reading them, bringing them to a model's spelling, and finding their terms."""
