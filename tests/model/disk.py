"""A folder whose changes are followed, so that a power cut can drop those that were not synced.

The model promises no more than POSIX does:

- A file's bytes are safe once the file is synced. Until then, any start of them may be left, or
  zeros.
- A creation, renaming or deletion is safe once a folder in which it happened is synced. Until
  then each is kept or lost on its own, and a renaming as a whole.
- A change that is kept brings with it the earlier changes to the same name. The removal of a
  folder brings those that emptied it.

Files are created by `open`, which is not patched: they are noticed when next they matter.
"""

import errno
import os
import shutil
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from unittest import mock

KILL, POWER_CUT, INTERRUPT, FULL_DISK = "kill", "power cut", "interrupt", "full disk"
_CREATING = ("mkdir", "link", "symlink")
_RENAMING = ("rename", "replace")
_DELETING = ("unlink", "remove", "rmdir")


class Killed(BaseException):
    """The process is dead: no change that it tries reaches the disk."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, after which the command may still tidy up."""


@dataclass
class Stop:
    """A command is stopped `delay` calls after the first call whose path has `landmark` in it."""

    how: str
    landmark: str
    delay: int

    def __str__(self):
        return f"{self.how} {self.delay} calls after {self.landmark!r}"


@dataclass(eq=False)
class Inode:
    """A folder if it has `entries`, a link if it has a `target`, and otherwise a file."""

    entries: dict | None = None
    target: str | None = None
    synced_bytes: bytes = b""
    # What a folder held before the first of the disk's changes.
    first_entries: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Entry:
    """A name in a folder."""

    folder: Inode
    name: str


@dataclass
class Change:
    """An inode loses its `old` name, or gains a `new` one, or both."""

    inode: Inode
    old: Entry | None
    new: Entry | None
    is_synced: bool = False

    @property
    def entries(self):
        return [entry for entry in (self.old, self.new) if entry]


class Disk:
    """Follows what commands do below `root`. No fsync is really made, there or elsewhere."""

    def __init__(self, root):
        self._root = os.path.realpath(root)
        self._lock = threading.RLock()
        self._top = None
        self._changes = []
        self._unsynced_changes = []
        self._stop = None
        self._calls_left = None
        self.has_stopped = False

    def sync_everything(self):
        """Take the folder as it is for safe. To be called after changing it outside `running`."""
        self._top = None

    @contextmanager
    def running(self, stop=None):
        """Follow a command, and stop it if it gets so far."""
        if self._top is None:
            self._top = _read_synced(self._root)
            self._changes, self._unsynced_changes = [], []
        self._stop, self._calls_left, self.has_stopped = stop, None, False
        patches = {"fsync": self._sync, "fdatasync": self._sync}
        patches |= {name: partial(self._create, name, getattr(os, name)) for name in _CREATING}
        patches |= {name: partial(self._rename, getattr(os, name)) for name in _RENAMING}
        patches |= {name: partial(self._delete, getattr(os, name)) for name in _DELETING}
        with mock.patch.multiple(os, **patches):
            yield

    def cut_power(self, random):
        """Leave in the folder one of the states in which a power cut could leave it."""
        written = {}
        self._read_written(self._top, self._root, written)
        chance = random.choice([0, 0, 0.5, 0.5, 0.9])
        folders = {}
        for change in self._surviving_changes(random, chance):
            for entry in change.entries:
                folders.setdefault(entry.folder, dict(entry.folder.first_entries))
            if change.old:
                del folders[change.old.folder][change.old.name]
            if change.new:
                folders[change.new.folder][change.new.name] = change.inode

        def rebuild(inode, path):
            if inode.entries is not None:
                os.mkdir(path)
                for name, child in sorted(folders.get(inode, inode.first_entries).items()):
                    rebuild(child, f"{path}/{name}")
            elif inode.target is not None:
                os.symlink(inode.target, path)
            else:
                with open(path, "wb") as file:
                    file.write(_surviving_bytes(inode, written.get(inode), random))

        shutil.rmtree(self._root)
        rebuild(self._top, self._root)
        self.sync_everything()

    def _surviving_changes(self, random, chance):
        kept, needed_entries, removed_folders = [], set(), set()
        for change in reversed(self._changes):
            is_needed = any(
                entry in needed_entries or entry.folder in removed_folders
                for entry in change.entries
            )
            if change.is_synced or is_needed or random.random() < chance:
                kept.append(change)
                needed_entries.update(change.entries)
                if change.new is None:
                    removed_folders.add(change.inode)
        return reversed(kept)

    def _read_written(self, inode, path, written):
        if inode.entries is not None:
            self._notice_all(inode, path)
            for name, child in inode.entries.items():
                self._read_written(child, f"{path}/{name}", written)
        elif inode.target is None:
            written[inode] = _read(path)

    def _sync(self, descriptor):
        path = _path_of(descriptor if isinstance(descriptor, int) else descriptor.fileno())
        if not self._follows(path):
            return
        with self._lock:
            self._count_call(path, needs_room=True)
            inode = self._inode(path)
            if inode.entries is None:
                inode.synced_bytes = _read(path)
                return
            self._notice_all(inode, path)
            for change in self._unsynced_changes:
                change.is_synced = any(entry.folder is inode for entry in change.entries)
            self._unsynced_changes = [c for c in self._unsynced_changes if not c.is_synced]

    def _create(self, name, call, *arguments, **options):
        if name == "mkdir":
            path = _resolve(arguments[0], options.get("dir_fd"))
        else:
            path = _resolve(arguments[1], options.get("dir_fd", options.get("dst_dir_fd")))
        if not self._follows(path) or os.path.lexists(path):
            return call(*arguments, **options)
        with self._lock:
            self._count_call(path, needs_room=True)
            call(*arguments, **options)
            if name == "link":
                original = self._inode(_resolve(arguments[0], options.get("src_dir_fd")))
                self._record(Change(original, None, self._entry(path)))
            else:
                self._inode(path)

    def _rename(self, call, source, target, **options):
        old = _resolve(source, options.get("src_dir_fd"))
        new = _resolve(target, options.get("dst_dir_fd"))
        if self._follows(old) != self._follows(new):
            raise OSError(errno.EXDEV, os.strerror(errno.EXDEV), old)
        if not self._follows(old) or not os.path.lexists(old):
            return call(source, target, **options)
        with self._lock:
            self._count_call(new, needs_room=False)
            inode = self._inode(old)
            call(source, target, **options)
            self._record(Change(inode, self._entry(old), self._entry(new)))

    def _delete(self, call, name, **options):
        path = _resolve(name, options.get("dir_fd"))
        if not self._follows(path) or not os.path.lexists(path):
            return call(name, **options)
        with self._lock:
            self._count_call(path, needs_room=False)
            inode = self._inode(path)
            call(name, **options)
            self._record(Change(inode, self._entry(path), None))

    def _count_call(self, path, needs_room):
        """Raise what the command meets at this call, if anything."""
        stop = self._stop
        if stop is None:
            return
        if self._calls_left is None:
            if stop.landmark not in path.removeprefix(self._root):
                return
            self._calls_left = stop.delay
        if self._calls_left > 0:
            self._calls_left -= 1
            return
        if stop.how == FULL_DISK and not needs_room:
            return
        self.has_stopped = True
        if stop.how == FULL_DISK:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), path)
        if stop.how == INTERRUPT:
            self._stop = None
            raise Interrupted
        raise Killed

    def _follows(self, path):
        return path == self._root or path.startswith(self._root + "/")

    def _entry(self, path):
        folder, name = os.path.split(path)
        return Entry(self._inode(folder), name)

    def _inode(self, path):
        """What is at a path. If it is new, its creation is recorded."""
        if path == self._root:
            return self._top
        entry = self._entry(path)
        if entry.name not in entry.folder.entries:
            self._record(Change(_new_inode(path), None, entry))
        return entry.folder.entries[entry.name]

    def _notice_all(self, folder, path):
        for name in sorted(set(os.listdir(path)) - folder.entries.keys()):
            self._inode(f"{path}/{name}")

    def _record(self, change):
        if change.old:
            del change.old.folder.entries[change.old.name]
        if change.new:
            change.new.folder.entries[change.new.name] = change.inode
        self._changes.append(change)
        self._unsynced_changes.append(change)


def _path_of(descriptor):
    return os.readlink(f"/proc/self/fd/{descriptor}")


def _resolve(name, folder_descriptor):
    """The absolute path of a name, with no link but in its last part."""
    path = os.fsdecode(name)
    if folder_descriptor is not None:
        path = os.path.join(_path_of(folder_descriptor), path)
    folder, last = os.path.split(os.path.abspath(path))
    try:
        descriptor = os.open(folder, os.O_PATH)  # several times quicker than realpath
    except OSError:
        return os.path.join(folder, last)
    try:
        return os.path.join(_path_of(descriptor), last)
    finally:
        os.close(descriptor)


def _read(path):
    with open(path, "rb", buffering=0) as file:
        return file.read()


def _new_inode(path):
    if os.path.islink(path):
        return Inode(target=os.readlink(path))
    return Inode(entries={}) if os.path.isdir(path) else Inode()


def _read_synced(path):
    inode = _new_inode(path)
    if inode.entries is not None:
        inode.entries = {name: _read_synced(f"{path}/{name}") for name in os.listdir(path)}
        inode.first_entries = dict(inode.entries)
    elif inode.target is None:
        inode.synced_bytes = _read(path)
    return inode


def _surviving_bytes(inode, written, random):
    if written is None or written == inode.synced_bytes:
        return inode.synced_bytes
    start = written[: random.randrange(len(written) + 1)]
    return random.choice([inode.synced_bytes, start, start.ljust(len(written), b"\0"), written])


def read_tree(folder):
    """By path below a folder: each file's bytes, and each link's target as a text."""
    tree, folders = {}, [""] if os.path.isdir(folder) else []
    for prefix in folders:
        with os.scandir(f"{folder}/{prefix}") as entries:
            for entry in entries:
                if entry.is_symlink():
                    tree[prefix + entry.name] = os.readlink(entry.path)
                elif entry.is_dir():
                    folders.append(f"{prefix}{entry.name}/")
                else:
                    tree[prefix + entry.name] = _read(entry.path)
    return tree
