"""Building a file or folder under a hidden name, so that its own name only ever means complete."""

import errno
import hashlib
import os
import re
import shutil
import stat
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dascodecs.storage.base import FENCES
from dascodecs.system.files import sync

_SUFFIX = ".partial"
_DRAFT = re.compile(r"\.([0-9a-f]{32}|[0-9a-f]{16}\.([0-9a-f]{16}|lock))\.partial")
# In a folder that is a draft under a visible name, the file that says whose draft it is.
CLAIM = ".incoming.partial"


def partial_name() -> str:
    """A hidden name for a file that is not finished yet."""
    return f".{uuid.uuid4().hex}{_SUFFIX}"


def is_partial(name: str) -> bool:
    """Tell whether a name is one that we give to a draft or to a lock, and not a user's."""
    return name in (FENCES, CLAIM) or _DRAFT.fullmatch(name) is not None


def _stem(path: Path) -> str:
    # A digest, since the name itself may leave no room for more.
    return "." + hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]


def draft_name(path: Path) -> Path:
    """A hidden name beside `path` that no other attempt uses."""
    return path.with_name(f"{_stem(path)}.{uuid.uuid4().hex[:16]}{_SUFFIX}")


def lock_name(path: Path) -> Path:
    """A hidden name beside `path`, the same for every job, of a folder to lock in its stead."""
    return path.with_name(f"{_stem(path)}.lock{_SUFFIX}")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a `draft_name`, and remove whatever still has that name at the end."""
    draft = draft_name(path)
    with removed_after(draft):
        yield draft


@contextmanager
def removed_after(draft: Path) -> Iterator[None]:
    """Remove a draft at the end. A failure to do so does not hide an earlier one."""
    try:
        yield
    except BaseException:
        with suppress(OSError):
            remove(draft)
        raise
    remove(draft)


def publish(draft: Path, path: Path) -> None:
    """Rename a finished draft, in an order that a power cut cannot undo in part."""
    sync(draft)
    os.replace(draft, path)
    sync(path.parent)


def publish_new(draft: Path, path: Path) -> None:
    """As `publish`, but raises FileExistsError if the name is taken. The draft may remain."""
    sync(draft)
    try:
        os.link(draft, path)  # unlike a rename, it fails if the name has just been taken
    except OSError:
        # The disk has no hard links, or there is a reason that the rename will meet too.
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
        os.replace(draft, path)
    sync(path.parent)


def make_folder(path: Path) -> None:
    """Make a folder and those above it, so that they survive a power cut."""
    if not path.is_dir():
        make_folder(path.parent)
        try:
            path.mkdir(exist_ok=True)
        except FileExistsError:
            raise NotADirectoryError(errno.ENOTDIR, f"{path} is not a folder") from None
        sync(path.parent)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there. A link is not followed."""
    while True:
        try:
            if stat.S_ISDIR(path.lstat().st_mode):
                shutil.rmtree(path)
            else:
                path.unlink()
            return
        except (FileNotFoundError, NotADirectoryError):
            # It may have been only something inside that went meanwhile.
            if not os.path.lexists(path):
                return


def remove_drafts(paths: Iterable[Path]) -> None:
    """Delete what killed attempts at these paths have left."""
    owners: defaultdict[Path, dict[str, Path]] = defaultdict(dict)
    for path in paths:
        owners[path.parent][_stem(path)] = path
    for folder, by_stem in owners.items():
        for draft in list(folder.glob(f".*{_SUFFIX}")):
            owner = by_stem.get(draft.name.rsplit(".", 2)[0])
            if owner and is_partial(draft.name) and draft != lock_name(owner):
                # Renamed first: a writer that is still alive must fail, not publish a remnant.
                with suppress(FileNotFoundError):
                    remove(draft.rename(draft_name(owner)))
