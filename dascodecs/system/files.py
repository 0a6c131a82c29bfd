"""The calls on files that differ between operating systems."""

import errno
import os
from pathlib import Path

# How a file system says that it does not do something at all.
NOT_SUPPORTED = frozenset({errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP})
_STAT_BLOCK_BYTES = 512


def sync_descriptor(descriptor: int) -> None:
    """Wait until the bytes of an open file are on the disk."""
    os.fsync(descriptor)


def sync(path: Path) -> None:
    """Wait until a file's bytes, or a folder's names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync_descriptor(descriptor)
    except OSError as error:
        if error.errno not in NOT_SUPPORTED or not path.is_dir():
            raise
    finally:
        os.close(descriptor)


def release_pages(descriptor: int, start: int) -> None:
    """Start the disk on a file's pages from `start` on, and free those that it has written.

    The next file then gets pages that are still in the processor's cache, and whoever verifies
    this one reads the disk.
    """
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, start, 0, os.POSIX_FADV_DONTNEED)


def disk_bytes(status: os.stat_result) -> int:
    """The space that a file takes on its disk, which holes do not add to."""
    return status.st_blocks * _STAT_BLOCK_BYTES


def open_for_writing(path: Path) -> int:
    """A descriptor for `write_at`, of a file that must exist."""
    return os.open(path, os.O_WRONLY)


def write_at(descriptor: int, data: bytes, offset: int) -> None:
    """Write all of `data` at an offset. Other processes may write other parts meanwhile."""
    rest = memoryview(data)
    while rest:
        count = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[count:], offset + count
