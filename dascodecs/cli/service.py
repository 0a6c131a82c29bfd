"""What the commands that run until they are stopped have in common."""

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def running(quiet: bool = False) -> Iterator[threading.Event]:
    """Log to standard error, and yield an event that SIGINT and SIGTERM set."""
    stop, log, handler = threading.Event(), logging.getLogger("dascodecs"), logging.StreamHandler()
    formatter = logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)

    def on_signal(number: int, frame: object) -> None:
        # From another thread: this one may have been interrupted while it held the event's lock.
        threading.Thread(target=stop.set).start()

    before = {
        number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield stop
    finally:
        log.removeHandler(handler)
        for number, earlier in before.items():
            signal.signal(number, earlier)
