"""Telling whether a program still has a file open for writing."""

import fcntl
import os
import signal
from contextlib import suppress
from pathlib import Path


def is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. False wherever it cannot tell."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return False
    try:
        # A writer that came during the lease would otherwise send a signal that kills us.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        # NFS answers so too when it merely holds no delegation.
        return os.major(os.fstat(descriptor).st_dev) != 0 or _has_writer(descriptor)
    except OSError:
        pass
    finally:
        os.close(descriptor)
    return False


def _has_writer(descriptor: int) -> bool:
    """Search the processes that we may see for one that has the same file open to write."""
    ours = os.fstat(descriptor)
    for link in Path("/proc").glob("[0-9]*/fd/*"):
        with suppress(OSError):
            if link.lstat().st_mode & 0o200 and os.path.samestat(link.stat(), ours):
                return True
    return False
