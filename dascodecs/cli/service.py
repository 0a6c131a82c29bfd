"""What the commands that run until they are stopped have in common."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dascodecs.redaction import without_secrets
from dascodecs.system.processes import asked_to_stop


class _LogLine(logging.Formatter):
    def __init__(self) -> None:
        super().__init__("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        self.converter = time.gmtime

    def format(self, record: logging.LogRecord) -> str:
        return without_secrets(super().format(record))


@contextmanager
def running(quiet: bool = False) -> Iterator[threading.Event]:
    """Log to standard error, and yield an event that SIGINT and SIGTERM set."""
    log, handler = logging.getLogger("dascodecs"), logging.StreamHandler()
    handler.setFormatter(_LogLine())
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        with asked_to_stop() as stop:
            yield stop
    finally:
        log.removeHandler(handler)
