"""Many mediators: one at a time, or together."""
