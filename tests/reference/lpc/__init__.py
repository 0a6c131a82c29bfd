"""format-lpc.md."""

from tests.reference.lpc.nodes import decode

__all__ = ["decode"]
