"""The user's columns, checked for their roles."""
