"""Giving a checked copy its name, without losing what had that name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from dascodecs.archive import outputs
from dascodecs.archive.outputs import FileIdentity
from dascodecs.errors import SourceError, StoreError, StoreExistsError
from dascodecs.storage import Folder, drafts


@dataclass(frozen=True)
class Output:
    """One finished file.

    Attributes
    ----------
    source, path : Path
        The file that was read, and its copy.
    source_bytes, stored_bytes : int
        Their sizes.
    reused : bool
        Whether an earlier run wrote the copy. It was compared all the same.
    notes : tuple of str
        What could not be kept exactly as it was.
    as_is : bool
        Whether it was copied byte for byte, without the filter.
    mended : str or None
        What was wrong with an earlier copy, which was written again.
    kept : Path or None
        Where a file that had the copy's name, and other contents, has been put.
    """

    source: Path
    path: Path
    source_bytes: int
    stored_bytes: int
    reused: bool
    notes: tuple[str, ...] = ()
    as_is: bool = False
    mended: str | None = None
    kept: Path | None = None

    @property
    def ratio(self) -> float:
        """Bytes of the source for each byte of the copy."""
        return self.source_bytes / self.stored_bytes if self.stored_bytes else 1.0


def is_stamped(path: Path, source: os.stat_result) -> bool:
    """Tell whether a file was made as a copy of this source, whose time a copy is given."""
    return path.is_file() and path.stat().st_mtime_ns == source.st_mtime_ns


def in_the_way(source: Path, path: Path, difference: str) -> StoreExistsError:
    """The error for a file that has a copy's name, and is not that copy."""
    return StoreExistsError(
        f"{path} exists, and is not this copy of {source} ({difference}): choose another "
        "destination, or overwrite, which keeps a file of other contents beside the new copy"
    )


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Yield an empty file with a hidden name beside `path`."""
    if path.is_dir():
        raise StoreError(f"cannot write {path}: it is a folder")
    with drafts.staged(path) as draft:
        with Folder(path).explained("write"):
            drafts.make_folder(path.parent)
            draft.touch()
        yield draft


def check_unchanged(source: Path, before: os.stat_result) -> None:
    """Refuse a source that is still being written."""
    after = source.stat()
    if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
        raise SourceError("it changed while it was being read")


def place(
    draft: Path, path: Path, source: os.stat_result, expendable: FileIdentity | None
) -> Path | None:
    """Give a draft its source's time, if the disk takes that, and then its name.

    A file that is there is kept, unless it is `expendable`. Returns the name that it then has.
    """
    with Folder(path).explained("write"):
        outputs.set_modified_time(draft, source.st_mtime_ns)
        return outputs.publish_file(draft, path, overwrite=True, expendable=expendable)
