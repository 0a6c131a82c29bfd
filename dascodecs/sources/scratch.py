"""Room for the copies of a few files."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dascodecs.errors import DascodecsError, OptionError
from dascodecs.formats.model import File
from dascodecs.sources.at_url import RemoteFile, scratch_errors, with_urls
from dascodecs.sources.in_store import HeldFile
from dascodecs.storage import StrPath

Fetchable = RemoteFile | HeldFile

# It holds this many files, or more if they are small beside the whole job.
_FILES, _MOST_FILES, _SMALL_BYTES, _SMALL_SHARE = 4, 256, 256 << 20, 8


class Scratch:
    """A private folder. A file's copy has the same path whenever it is fetched."""

    def __init__(self, folder: Path, total_bytes: int) -> None:
        self._folder, self._small = folder, min(_SMALL_BYTES, total_bytes // _SMALL_SHARE)
        self._paths: dict[Fetchable, Path] = {}
        self.held: dict[Fetchable, File] = {}

    def takes(self, count: int, size: int) -> bool:
        """Tell whether so many files, of this size in all, may be here at once."""
        return count <= _FILES or (count <= _MOST_FILES and size <= self._small)

    @property
    def is_overfull(self) -> bool:
        return not self.takes(len(self.held), sum(file.size for file in self.held))

    def path(self, file: Fetchable) -> Path:
        """Where its copy goes. Readers go by the last name, and only that is taken from afar."""
        name = file.path.name.replace("\0", "") if file.path.name != ".." else "file"
        return self._paths.setdefault(file, self._folder / str(len(self._paths)) / name)

    def prepare(self, file: Fetchable) -> Path:
        """As `path`, with its folder made."""
        with scratch_errors(path := self.path(file)):
            path.parent.mkdir(exist_ok=True)
        return path

    def fetch(self, file: Fetchable) -> File:
        """The copy of a file, fetched unless it is here."""
        if file not in self.held:
            self.held[file] = file.fetch(self.prepare(file))
        return self.held[file]

    def drop(self, file: Fetchable) -> None:
        self.held.pop(file, None)
        shutil.rmtree(self.path(file).parent, ignore_errors=True)

    def reworded(self, text: str) -> str:
        """A message, with each file's own name in place of its copy's."""
        for file, path in self._paths.items() if str(self._folder) in text else ():
            text = text.replace(str(path), str(file.path))
        return with_urls(text)


@contextmanager
def scratch_space(parent: StrPath | None, total_bytes: int) -> Iterator[Scratch]:
    """Yield one inside `parent`, or the temporary folder, for a job on so many bytes of files."""
    if parent is not None and not (parent := Path(parent).expanduser()).is_dir():
        raise OptionError(f"scratch must be a folder, and {parent} is none")
    with tempfile.TemporaryDirectory(prefix="dascodecs-", dir=parent) as name:
        scratch = Scratch(Path(name).resolve(), total_bytes)
        try:
            yield scratch
        except DascodecsError as error:
            if len(error.args) == 1 and "scratch space" not in str(error):
                error.args = (scratch.reworded(str(error)),)
            raise
