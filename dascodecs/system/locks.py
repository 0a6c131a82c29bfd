"""The operating system's lock on a folder, which ends when its process does."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dascodecs.system.files import NOT_SUPPORTED
from dascodecs.system.processes import after_fork_in_child

# NFS gives the last two for a folder, or where it has no lock service.
_CANNOT_LOCK = NOT_SUPPORTED | {errno.EBADF, errno.ENOLCK}

_descriptors: set[int] = set()


@contextmanager
def hold(folder: Path, shared: bool) -> Iterator[int]:
    """Lock a folder, where its file system can, and yield its descriptor.

    Raises BlockingIOError if another holder is in the way. It never waits.
    """
    descriptor = os.open(folder, os.O_RDONLY)
    process = os.getpid()
    is_locked = False
    _descriptors.add(descriptor)
    try:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            is_locked = True
        except OSError as error:
            if error.errno not in _CANNOT_LOCK:
                raise
        yield descriptor
    finally:
        if os.getpid() == process:
            _descriptors.discard(descriptor)
            try:
                if is_locked:  # closing would not do, if a child shares the descriptor
                    fcntl.flock(descriptor, fcntl.LOCK_UN)
            finally:
                os.close(descriptor)


def _close_descriptors() -> None:
    """A forked child would otherwise keep the locks of a parent that was killed."""
    while _descriptors:
        os.close(_descriptors.pop())


after_fork_in_child(_close_descriptors)
