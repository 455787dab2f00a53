"""What each command does, from a user's inputs to its result. `inputs` reads what they share."""
