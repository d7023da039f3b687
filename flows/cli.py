"""The command's entry in 0.2.0, kept for scripts that call it. Nothing of ours imports it."""

from hazplan._cli.main import main

__all__ = ["main"]
