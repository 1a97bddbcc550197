"""Summaries, for a terminal or a notebook."""
