"""Forks and signals, which not every operating system has."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def after_fork_in_child(reset: Callable[[], None]) -> None:
    """Have `reset` called in each forked child, which inherits locks but no other threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


def hold_across_forks(acquire: Callable[[], object], release: Callable[[], object]) -> None:
    """Have every fork wait for a lock, which parent and child then each release."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=acquire, after_in_parent=release, after_in_child=release)


@contextmanager
def asked_to_stop() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C, or the system's request to end, sets in place of ending us."""
    stop = threading.Event()

    def on_signal(number: int, frame: object) -> None:
        # From another thread: this one may have been interrupted while it held the event's lock.
        threading.Thread(target=stop.set).start()

    numbers = signal.SIGINT, signal.SIGTERM
    earlier_handlers = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
