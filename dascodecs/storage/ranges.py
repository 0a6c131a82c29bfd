"""Reading an object from a server that may give ranges, and may replace it meanwhile."""

import os
import re
from abc import abstractmethod
from dataclasses import dataclass
from typing import BinaryIO

from dascodecs.storage.opened import ranged
from dascodecs.storage.remote import Remote
from dascodecs.storage.retries import StatusError

# Comes with the answer that opens an object, so that a small one takes one request.
FIRST_BYTES = 64 << 10
_NO_SUCH_RANGE = 416


@dataclass(frozen=True)
class Answer:
    """What a GET gave. Without a `content_range` it is the whole object."""

    body: BinaryIO
    content_range: str | None
    version: str


class Server(Remote):
    """Storage that speaks HTTP."""

    @abstractmethod
    def _request(self, byte_range: str | None) -> Answer: ...

    def _get(self) -> bytes:
        with self._request(None).body as body:
            body.seek(0)
            return body.read()

    def _open(self) -> BinaryIO:
        first = self._range(0, FIRST_BYTES)
        if first.content_range is None:
            first.body.seek(0)
            return first.body
        size, head = _size_of(first), _bytes_of(first, 0, FIRST_BYTES)

        def fetch(start: int, stop: int) -> bytes:
            try:
                answer = self._range(start, stop)
            except FileNotFoundError:
                raise self._replaced() from None
            if (answer.version, _size_of(answer)) != (first.version, size):
                answer.body.close()
                raise self._replaced()
            return _bytes_of(answer, start, stop)

        def read(start: int, stop: int) -> bytes:
            if stop <= len(head):
                return head[start:stop]
            return self._ask("read", lambda: fetch(start, stop))

        return ranged(size, read)

    def _range(self, start: int, stop: int) -> Answer:
        """Exactly these bytes, as far as there are any, or else the whole object."""
        try:
            answer = self._request(f"bytes={start}-{stop - 1}")
        except StatusError as error:
            if error.status != _NO_SUCH_RANGE:
                raise
            return self._request(None)
        if answer.content_range is None:
            return answer
        if given := re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", answer.content_range):
            low, high, size = map(int, given.groups())
            count = answer.body.seek(0, os.SEEK_END)
            if (low, high + 1, low + count) == (start, min(stop, size), min(stop, size)):
                return answer
        answer.body.close()
        return self._request(None)


def _size_of(answer: Answer) -> int:
    if answer.content_range is None:
        return answer.body.seek(0, os.SEEK_END)
    return int(answer.content_range.rpartition("/")[2])


def _bytes_of(answer: Answer, start: int, stop: int) -> bytes:
    with answer.body as body:
        body.seek(start if answer.content_range is None else 0)
        return body.read(stop - start)
