"""Forks and signals, which not every operating system has."""

import os
from collections.abc import Callable


def after_fork_in_child(reset: Callable[[], None]) -> None:
    """Have `reset` called in each forked child, which inherits locks but no other threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)
