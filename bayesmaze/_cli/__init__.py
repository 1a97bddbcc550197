"""The `bayesmaze` command."""

from bayesmaze._cli.app import main

__all__ = ["main"]
