"""Asking again where a failure may pass, for a few seconds at most."""

import errno
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

Result = TypeVar("Result")

PAUSES = (0.1, 0.2, 0.4, 0.8, 1.5)
# A server that has just failed throughout is not waited for again for each of its objects.
_SHORT_PAUSES = (0.0, 0.01)
_PATIENCE_SECONDS = 30
_gave_up: dict[str, float] = {}

_STATUSES = {408, 425, 429, 500, 502, 503, 504}
_ERRNOS = {errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.EHOSTUNREACH, errno.ENETUNREACH}
# Python's, aiohttp's and botocore's; by name, since those two need not be installed.
_CLASSES = {
    "ConnectionError", "TimeoutError", "ClientConnectionError", "ClientPayloadError",
    "HTTPClientError", "IncompleteReadError",
}  # fmt: skip


class StatusError(OSError):
    """A server's answer that is neither the object nor word of its absence."""

    def __init__(self, status: int, reason: str, of_login: bool = False) -> None:
        super().__init__(f"{status} {reason}".strip())
        self.status = status
        self.of_login = of_login
        """Whether it was the credentials that were refused, whatever the object."""


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error, and those that it was raised from."""
    while error is not None:
        yield error
        error = error.__cause__


def is_transient(error: BaseException) -> bool:
    """Tell whether the same request may succeed in a moment."""
    if status := getattr(error, "status", None):
        return status in _STATUSES
    names = {kind.__name__ for kind in type(error).__mro__}
    return bool(names & _CLASSES) or getattr(error, "errno", None) in _ERRNOS


def retried(server: str, request: Callable[[], Result]) -> Result:
    """Make a request until it succeeds, or fails for good."""
    began = time.monotonic()
    is_down = server in _gave_up and began - _gave_up[server] < _PATIENCE_SECONDS
    pauses = list(_SHORT_PAUSES if is_down else PAUSES)
    while True:
        try:
            return request()
        except Exception as error:
            if not is_transient(error):
                raise
            if not pauses or time.monotonic() - began > _PATIENCE_SECONDS:
                _gave_up[server] = time.monotonic()
                raise
        time.sleep(pauses.pop(0))
