"""One task on a worker, for a file that cannot have the filter: copying its bytes."""

import hashlib
import stat
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from dascodecs.archive import outputs
from dascodecs.errors import DascodecsError, MismatchError, SourceError, UnreadableError
from dascodecs.formats.model import unreadable
from dascodecs.jobs.hdf5_copy import placing
from dascodecs.jobs.hdf5_copy.placing import Output
from dascodecs.storage import Folder

_PART_BYTES = 8 << 20


def copy_as_is(source: Path, path: Path, overwrite: bool, mend: bool = True) -> Output:
    """Make sure that `path` has the bytes of `source`. Harmless to run twice."""
    try:
        return _copy(source, path, overwrite, mend)
    except (OSError, SourceError) as error:
        if isinstance(error, DascodecsError) and not isinstance(error, SourceError):
            raise
        reason = error.reason if isinstance(error, SourceError) else str(error)
        raise unreadable(source, reason) from error


def _copy(source: Path, path: Path, overwrite: bool, mend: bool) -> Output:
    before = source.stat()
    if not stat.S_ISREG(before.st_mode):
        raise SourceError("it is not a regular file")
    output = partial(Output, source, path, before.st_size, before.st_size, as_is=True)
    digest, mended = _sha256(source), None
    if outputs.identity(path):
        if _stored_sha256(path) == digest:
            return output(reused=True)
        if mend and placing.is_stamped(path, before):
            mended = "its bytes differ"
        elif not overwrite:
            raise placing.in_the_way(source, path, "its bytes differ")
    with placing.drafted(path) as draft:
        with draft.open("wb", buffering=0) as file:
            for part in _parts(source):
                with Folder(path).explained("write"):
                    while part:
                        part = part[file.write(part) :]
        placing.check_unchanged(source, before)
        if _stored_sha256(draft) != digest:
            raise MismatchError(f"the copy of {source} was not kept: its bytes differ")
        kept = placing.place(draft, path, before, None)
    return output(reused=False, mended=mended, kept=kept)


def _parts(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, _PART_BYTES), b"")


def _sha256(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _stored_sha256(path: Path) -> bytes | None:
    """None for a copy that the disk has lost."""
    try:
        with Folder(path).explained("read"):
            return _sha256(path)
    except UnreadableError as error:
        if not error.bad_medium:
            raise
        return None
