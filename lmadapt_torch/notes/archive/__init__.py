"""Notes that are retrieved from a user's own documents."""
