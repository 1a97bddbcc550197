"""Analyses that fit each of many mediators by itself."""
