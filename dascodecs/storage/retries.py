"""Asking again where a failure may pass: for a few seconds, or as long as the server asks."""

import errno
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import TypeVar

from dascodecs.redaction import without_secrets

Result = TypeVar("Result")

PAUSES = (0.1, 0.2, 0.4, 0.8, 1.5)
# A server that says that we ask too often gets two more pauses, so many times the longest.
_THROTTLED_PAUSES = (2, 4)
# A server that has just failed throughout is not waited for again for each of its objects.
_SHORT_PAUSES = (0.0, 0.01)
_PATIENCE_SECONDS = 30
# For one request, the most that a server's Retry-After is obeyed.
_MOST_ASKED_SECONDS, _MOST_ASKED_PAUSES = 300, 30
_gave_up: dict[str, float] = {}

_TOO_MANY_REQUESTS = 429
_STATUSES = {408, 425, _TOO_MANY_REQUESTS, 500, 502, 503, 504, 509}
# S3's codes, several of which come with the status 400 or 409.
_THROTTLING_CODES = {
    "SlowDown", "Throttling", "ThrottlingException", "ThrottledException", "RequestThrottled",
    "RequestThrottledException", "RequestLimitExceeded", "TooManyRequests",
    "TooManyRequestsException", "BandwidthLimitExceeded",
}  # fmt: skip
_PASSING_CODES = _THROTTLING_CODES | {
    "RequestTimeout", "RequestTimeoutException", "PriorRequestNotComplete", "InternalError",
    "ServiceUnavailable", "OperationAborted", "ConditionalRequestConflict", "IncompleteBody",
    "BadDigest",
}  # fmt: skip
_ERRNOS = {errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.EHOSTUNREACH, errno.ENETUNREACH}
# Python's, ftplib's, aiohttp's and botocore's; by name, since the last two need not be installed.
_CLASSES = {
    "ConnectionError", "TimeoutError", "error_temp", "ClientConnectionError", "ClientPayloadError",
    "HTTPClientError", "IncompleteReadError",
}  # fmt: skip


class StatusError(OSError):
    """A server's answer that is neither the object nor word of its absence."""

    def __init__(
        self, status: int, reason: str, code: str = "", pause: float | None = None
    ) -> None:
        super().__init__(without_secrets(f"{status} {reason}".strip()))
        self.status = status
        # S3's name for the error.
        self.code = code
        # The seconds after which the server wants to be asked again.
        self.pause = pause

    @property
    def of_login(self) -> bool:
        """Whether it was the credentials that were refused, whatever the object."""
        return self.code not in ("", "AccessDenied")


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error, and those that it was raised from."""
    while error is not None:
        yield error
        error = error.__cause__


def http_date(text: str) -> datetime | None:
    """The time in a header. All of HTTP's three forms are in UTC, though one does not say so."""
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def asked_pause(headers: Mapping[str, str]) -> float | None:
    """The seconds that an answer's Retry-After asks us to wait. It is a number or a date."""
    text = headers.get("retry-after", "").strip()
    if text.isdecimal():
        return float(text)
    if (until := http_date(text)) is None:
        return None
    # By the server's own clock, since ours may differ from it.
    now = http_date(headers.get("date", "")) or datetime.now(UTC)
    return max(0.0, (until - now).total_seconds())


def is_transient(error: BaseException) -> bool:
    """Tell whether the same request may succeed in a moment."""
    if isinstance(error, StatusError) and error.code in _PASSING_CODES:
        return True
    if status := getattr(error, "status", None):
        return status in _STATUSES
    names = {kind.__name__ for kind in type(error).__mro__}
    return bool(names & _CLASSES) or getattr(error, "errno", None) in _ERRNOS


def retried(server: str, request: Callable[[], Result]) -> Result:
    """Make a request until it succeeds, or fails for good."""
    patience = _Patience(server)
    while True:
        try:
            return request()
        except Exception as error:
            if not is_transient(error):
                raise
            if (pause := patience.pause_after(error)) is None:
                _gave_up[server] = time.monotonic()
                if isinstance(error, StatusError) and error.pause:
                    error.args = (f"{error}; the server asks to wait {error.pause:.0f} s",)
                raise
        time.sleep(pause)


class _Patience:
    """How much longer one request is tried."""

    def __init__(self, server: str) -> None:
        self._began = time.monotonic()
        self._is_down = server in _gave_up and self._began - _gave_up[server] < _PATIENCE_SECONDS
        self._own_pauses = 0
        self._asked_pauses: list[float] = []

    def pause_after(self, error: Exception) -> float | None:
        """The seconds to wait before the next try, or None to give up."""
        pauses = list(_SHORT_PAUSES if self._is_down else PAUSES)
        if isinstance(error, StatusError):
            if error.pause:
                return self._as_asked(error.pause)
            is_throttled = error.status == _TOO_MANY_REQUESTS or error.code in _THROTTLING_CODES
            if is_throttled and not self._is_down:
                pauses += [factor * max(PAUSES, default=0) for factor in _THROTTLED_PAUSES]
        spent = time.monotonic() - self._began - sum(self._asked_pauses)
        if self._own_pauses >= len(pauses) or spent > _PATIENCE_SECONDS:
            return None
        self._own_pauses += 1
        return pauses[self._own_pauses - 1]

    def _as_asked(self, pause: float) -> float | None:
        self._asked_pauses.append(pause)
        most_pauses = 1 if self._is_down else _MOST_ASKED_PAUSES
        if len(self._asked_pauses) > most_pauses or sum(self._asked_pauses) > _MOST_ASKED_SECONDS:
            return None
        return pause
