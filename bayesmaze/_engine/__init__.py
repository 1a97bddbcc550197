"""Errors and intervals for a point estimate."""
