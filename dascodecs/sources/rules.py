"""What an entry's name says of it. The same rules hold on a disk, in a zip file and at a URL."""

import re
from collections.abc import Sequence
from pathlib import Path

from dascodecs.archive.catalog import is_address_mark
from dascodecs.formats.scan import SUFFIX_RANKS

NO_RECORDING = len(SUFFIX_RANKS)

NaturalKey = tuple[list[list[str | int]], str]

# The folders that a file system, an operating system or a NAS keeps for itself. A recording in one
# was deleted, or is an old or partial copy of another.
_DISK_FOLDERS = (
    # What a check of the file system has recovered, and the system's own records.
    r"lost\+found",
    r"found\.\d{3}",
    r"lost\.dir",
    r"system volume information",
    r"\$extend",
    r"config\.msi",
    r"\.spotlight-v100",
    r"\.fseventsd",
    r"\.temporaryitems",
    r"\.documentrevisions-v100",
    # Recycle bins.
    r"\$recycle\.bin",
    r"recycle[rd]",
    r"[#@.]recycle",
    r"@recycle\.bin",
    r"\.trash.*",
    r"network trash folder",
    # Snapshots and old versions.
    r"[#~.@]snapshots?",
    r"@recently-snapshot",
    r"@sharesnap",
    r"@gmt-\d{4}\.\d\d\.\d\d-\d\d\.\d\d\.\d\d",
    r"\.zfs",
    r"\.snap",
    r"\.stversions",
    # Thumbnails, indexes and resource forks.
    r"@eadir",
    r"@tmp",
    r"\.?@__thumb",
    r"__macosx",
    r"\.appledouble",
)
_DISK_FOLDER = re.compile("|".join(_DISK_FOLDERS), re.IGNORECASE | re.DOTALL)
_NUMBER = re.compile("([0-9]{1,255})")


def disk_folder_of(path: Path, top: Path, is_folder: bool = False) -> Path | None:
    """The disk's own folder below `top` in which an entry lies, or which it is; None if none."""
    names = _names_below(path, top)
    for depth, name in enumerate(names if is_folder else names[:-1], start=1):
        if _DISK_FOLDER.fullmatch(name):
            return top.joinpath(*names[:depth])
    return None


def is_hidden(path: Path, top: Path) -> bool:
    """Tell whether an entry's name, or that of a folder between `top` and it, begins with a dot."""
    return any(name.startswith(".") for name in _names_below(path, top))


def suffix_rank(path: Path, top: Path) -> int:
    """The place of a file's suffix in `SUFFIX_RANKS`, or `NO_RECORDING`.

    The name alone decides: a damaged "a.h5" must be an error, and "a.h5.part" must be left out.
    """
    if is_hidden(path, top) or disk_folder_of(path, top):
        return NO_RECORDING
    suffix = path.suffix.lower()
    for rank, suffixes in enumerate(SUFFIX_RANKS):
        if suffix in suffixes:
            return rank
    return NO_RECORDING


def natural_key(path: Path) -> NaturalKey:
    """A key that sorts ``9.h5`` before ``10.h5``."""
    key = []
    for name in path.parts:
        if not is_address_mark(name):
            # The split puts text at even places and numbers at odd ones, so keys compare.
            pieces = _NUMBER.split(name.casefold())
            key.append([int(piece) if i % 2 else piece for i, piece in enumerate(pieces)])
    return key, str(path)


def _names_below(path: Path, top: Path) -> Sequence[str]:
    return path.parts[len(top.parts) :]
