"""Room for the copies of a few files."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dascodecs.archive.deleter import delete_scratch_copy
from dascodecs.errors import DascodecsError, OptionError
from dascodecs.formats.model import File
from dascodecs.formats.rebuilding import ScratchError
from dascodecs.notes import Option
from dascodecs.sources.address import with_urls
from dascodecs.sources.source_file import SourceFile, scratch_errors
from dascodecs.storage import StrPath, local_path

# It holds this many files, or more if they are small beside the whole job.
_FILES, _MOST_FILES, _SMALL_BYTES, _SMALL_SHARE = 4, 256, 256 << 20, 8
# Common file systems take names of up to 255 bytes, and a draft's is longer than its file's.
_LONGEST_NAME = 160


class Scratch:
    """A private folder, made when it is first needed. A file's copy always has the same path."""

    def __init__(self, parent: Path | None, total_bytes: int) -> None:
        self._parent = parent
        self._small_bytes = min(_SMALL_BYTES, total_bytes // _SMALL_SHARE)
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._paths: dict[SourceFile, Path] = {}
        self._lock = threading.Lock()
        self.copies: dict[SourceFile, File] = {}

    def takes(self, count: int, size: int) -> bool:
        """Tell whether so many files, of this size in all, may be here at once."""
        return count <= _FILES or (count <= _MOST_FILES and size <= self._small_bytes)

    @property
    def is_overfull(self) -> bool:
        return not self.takes(len(self.copies), sum(file.size for file in self.copies))

    def path(self, file: SourceFile) -> Path:
        """Where a file's copy goes, in a folder that exists."""
        with self._lock, scratch_errors(Path(self._parent or "", file.path.name)):
            if self._folder is None:
                self._folder = tempfile.TemporaryDirectory(prefix="dascodecs-", dir=self._parent)
            if file in self._paths:
                self._paths[file].parent.mkdir(exist_ok=True)
            else:
                folder = Path(self._folder.name, str(len(self._paths))).resolve()
                folder.mkdir()
                self._paths[file] = _usable_path(folder, file.path)
            return self._paths[file]

    def fetch(self, file: SourceFile) -> File:
        """The copy of a file, fetched unless it is here. Threads may fetch different files."""
        if file not in self.copies:
            self.copies[file] = file.fetch(self.path(file))
        return self.copies[file]

    def drop(self, file: SourceFile) -> None:
        """Delete a file's copy, if it has one."""
        self.copies.pop(file, None)
        if file in self._paths:
            delete_scratch_copy(self._paths[file])
            delete_scratch_copy(self._paths[file].parent)

    def close(self) -> None:
        """Delete the folder, with all that is in it."""
        if self._folder:
            self._folder.cleanup()

    def reworded(self, text: str) -> str:
        """A message, with each file's own address in place of its copy's path."""
        for file, path in self._paths.items():
            text = text.replace(str(path), str(file.path))
        return with_urls(text)


@contextmanager
def scratch_space(parent: StrPath | None, total_bytes: int) -> Iterator[Scratch]:
    """Yield room inside `parent`, or the temporary folder, for a job on so many bytes of files."""
    folder = None if parent is None else local_path(parent, "scratch folder")
    if folder is not None and not os.path.isdir(folder):
        raise OptionError(f"{Option('scratch')} must be a folder, and {folder} is none")
    scratch = Scratch(folder, total_bytes)
    try:
        yield scratch
    except ScratchError:
        raise
    except DascodecsError as error:
        if len(error.args) == 1:
            error.args = (scratch.reworded(str(error)),)
        raise
    finally:
        scratch.close()


def _usable_path(folder: Path, original: Path) -> Path:
    """A copy has its file's last name, since some readers go by that, if this disk takes it."""
    suffix = original.suffix if original.suffix[1:].isalnum() and original.suffix.isascii() else ""
    plain = folder / f"file{suffix[:_LONGEST_NAME]}"
    try:
        if len(os.fsencode(original.name)) > _LONGEST_NAME:
            return plain
        # Only a new file directly in the folder passes this test, whatever the name holds.
        path = folder / original.name
        if path.parent != folder:
            return plain
        path.touch(exist_ok=False)
    except (OSError, ValueError):
        return plain
    return path
