"""One solver for every regression."""
