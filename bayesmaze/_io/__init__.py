"""File formats in, and whole files out."""
