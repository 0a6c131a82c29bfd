"""The lock on a folder: the system keeps live writers out, and a fence the tasks of dead ones."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path

from dascodecs.errors import StoreError
from dascodecs.storage.base import FENCES
from dascodecs.storage.drafts import make_folder, remove
from dascodecs.system import locks
from dascodecs.system.processes import after_fork_in_child

_UNFENCED_DRAFT = re.compile(r"\.[0-9a-f]{32}\.partial")
# A store's root has few names, and a folder of many stores must cost no more to lock.
_NAMES_SEARCHED = 256

_held: dict[Path, "FolderLock"] = {}


class BusyError(StoreError):
    """Another writer holds the folder."""


class FolderLock:
    """The exclusive lock on a path. The system drops it if its process dies."""

    def __init__(self, path: Path) -> None:
        self._path, self._process = path, os.getpid()
        self.fence = path / FENCES / uuid.uuid4().hex
        self._undo = ExitStack()
        # Whether the folder goes when the lock ends, if it is empty then. A user's own stays.
        self.removes_folder = False

    def acquire(self) -> None:
        with ExitStack() as undo:
            while not self._take(undo):
                undo.close()
            undo.callback(self._remove_folder)
            _clear_litter(self._path)
            with suppress(PermissionError):  # the parent may be another user's
                revoke_if_dead(self._path.parent)
            self.fence.mkdir(parents=True)
            undo.callback(_remove_if_empty, self.fence.parent)
            undo.callback(_revoke, self.fence)
            _held[self._path] = self
            undo.callback(_held.pop, self._path, None)
            self._undo = undo.pop_all()

    def release(self) -> None:
        if os.getpid() == self._process:  # a forked child holds nothing
            self._undo.close()

    def _remove_folder(self) -> None:
        if self.removes_folder:
            _remove_if_empty(self._path)

    def _take(self, undo: ExitStack) -> bool:
        """False if the last holder removed the empty folder under us."""
        path = self._path
        if path.is_file():
            raise StoreError(f"{path} is a file; the destination is a store's folder")
        self.removes_folder |= not path.is_dir()
        make_folder(path)
        try:
            descriptor = undo.enter_context(locked_folder(path, shared=False))
            return os.path.samestat(os.fstat(descriptor), path.stat())
        except FileNotFoundError:
            return False


@contextmanager
def lifted(*paths: Path) -> Iterator[None]:
    """Let folders that this process has locked be renamed, and then lock the same names again."""
    with ExitStack() as again:
        for lock in [_held[path] for path in paths if path in _held]:
            again.callback(lock.acquire)
            lock.release()
        yield


@contextmanager
def locked_folder(path: Path, shared: bool) -> Iterator[int]:
    """Hold the system's lock on a folder, and yield its descriptor. Raises BusyError."""
    with ExitStack() as stack:
        try:
            descriptor = stack.enter_context(locks.hold(path, shared))
        except BlockingIOError:
            raise BusyError(f"{path} is being written by another writer") from None
        yield descriptor


def remove_empty_folder(path: Path) -> None:
    """Remove a folder if it is empty; if this process has locked it, when the lock ends."""
    if path in _held:
        _held[path].removes_folder = True
    else:
        revoke_if_dead(path)
        _remove_if_empty(path)


def revoke_if_dead(path: Path) -> None:
    """Take down the fence that a killed job has left in a folder."""
    if path not in _held and os.path.lexists(path / FENCES):
        with suppress(BusyError, FileNotFoundError), locked_folder(path, shared=True):
            _revoke_all(path)


def _clear_litter(path: Path) -> None:
    _revoke_all(path)
    with os.scandir(path) as entries:
        for entry in list(islice(entries, _NAMES_SEARCHED)):
            if _UNFENCED_DRAFT.fullmatch(entry.name) and entry.is_file():
                remove(Path(entry))


def _revoke_all(path: Path) -> None:
    with suppress(FileNotFoundError):
        for name in os.listdir(path / FENCES):
            _revoke(path / FENCES / name)
        _remove_if_empty(path / FENCES)


def _revoke(fence: Path) -> None:
    # Renamed first, so that no task can begin another draft in it.
    with suppress(FileNotFoundError):
        remove(fence.rename(fence.with_name(uuid.uuid4().hex)))


def _remove_if_empty(path: Path) -> None:
    # An empty folder that has to stay, such as a mount point, does no harm.
    with suppress(OSError):
        path.rmdir()


after_fork_in_child(_held.clear)
