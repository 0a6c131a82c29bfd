"""Reading from a pipe, a socket or a terminal by its file descriptor."""

import os
import select


def wait_readable(descriptor: int, seconds: float) -> bool:
    """Wait until a read would not block, which it also does not at the end. False if none came."""
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(seconds * 1000))


def read_into(descriptor: int, buffer: memoryview) -> int:
    """Read the bytes that have arrived, as far as they fit. Returns their count: 0 at the end."""
    return os.readv(descriptor, [buffer])
