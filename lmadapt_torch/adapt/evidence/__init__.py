"""What each position may know: one file for each protocol, and the n-gram cache."""
