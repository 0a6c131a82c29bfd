"""Building a file or folder under a hidden name, so that its own name only ever means complete."""

import hashlib
import os
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SUFFIX = ".partial"


def partial_name() -> str:
    """A hidden name for a file that is not finished yet."""
    return f".{uuid.uuid4().hex}{_SUFFIX}"


def is_partial(name: str) -> bool:
    """Tell whether a name is that of a file that a writer never finished."""
    return name.startswith(".") and name.endswith(_SUFFIX)


def _stem(path: Path) -> str:
    # A digest, since the name itself may leave no room for more.
    return "." + hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]


def draft_name(path: Path) -> Path:
    """A hidden name beside `path` that no other attempt uses."""
    return path.with_name(f"{_stem(path)}.{uuid.uuid4().hex[:16]}{_SUFFIX}")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a `draft_name`, and remove whatever still has that name at the end."""
    draft = draft_name(path)
    try:
        yield draft
    finally:
        remove(draft)


def publish(draft: Path, path: Path) -> None:
    """Rename a finished draft, in an order that a power cut cannot undo in part."""
    sync(draft)
    os.replace(draft, path)
    sync(path.parent)


def sync(path: Path) -> None:
    """Wait until a file's bytes, or a folder's names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        # Some file systems cannot sync a folder.
        if not path.is_dir():
            raise
    finally:
        os.close(descriptor)


def remove(path: Path) -> None:
    """Delete a draft, if it is there."""
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def remove_drafts(paths: Iterable[Path]) -> None:
    """Delete what killed attempts at these paths have left."""
    owners: defaultdict[Path, dict[str, Path]] = defaultdict(dict)
    for path in paths:
        owners[path.parent][_stem(path)] = path
    for folder, by_stem in owners.items():
        for draft in list(folder.glob(f".*{_SUFFIX}")):
            if owner := by_stem.get(draft.name.rsplit(".", 2)[0]):
                # Renamed first: a writer that is still alive must fail, not publish a remnant.
                with suppress(OSError):
                    remove(draft.rename(draft_name(owner)))
