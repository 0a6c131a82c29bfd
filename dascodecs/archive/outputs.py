"""The one way in which an output takes its name, whichever job made it.

1. The job locks the name.
2. It builds the output aside.
3. What had the name is set aside, as ``NAME.replaced-TIME``, and the output is published.
4. The job has the old one deleted only if it has proven, by reading, that nothing is lost by that.
"""

import os
import re
from collections.abc import Container, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath

from dascodecs.archive import deleter, folder, metadata, ownership
from dascodecs.archive.records import copies, members
from dascodecs.errors import OptionError, StoreError, StoreExistsError
from dascodecs.storage import Folder, Location, drafts

_LONGEST_NAME_BYTES = 255
_LONGEST_ENDING_BYTES = len(".replaced-20240501T120000-1000")
_STAMP = "[0-9]{8}T[0-9]{6}(-[0-9]+)?"
# What makes a folder a store, or ours. Where a move takes copying, these arrive and go last.
_SIGNS = (
    *metadata.DOCUMENT_NAMES,
    metadata.MANIFEST,
    copies.copy_key(metadata.MANIFEST),
    drafts.CLAIM,
)


@dataclass(frozen=True)
class FileIdentity:
    """What changes when a file is replaced or written to."""

    inode: int
    size: int
    modified_ns: int


def identity(path: Path) -> FileIdentity | None:
    """The identity of the file or link at a path, or None if there is none."""
    with Folder(path).explained("read"):
        try:
            status = path.lstat()
        except FileNotFoundError:
            return None
    return FileIdentity(status.st_ino, status.st_size, status.st_mtime_ns)


def refuse_inside_store(place: Location) -> None:
    """Refuse an output in a folder that is one of our stores, or lies in one."""
    while True:
        # A folder that we may not look into is none that we could harm.
        with suppress(StoreError):
            if is_our_store(place):
                raise OptionError(f"{place} is a store; write the output somewhere outside it")
        if place.parent == place:
            return
        place = place.parent


def is_our_store(place: Location) -> bool:
    """Tell whether a repacked or streamed store is at a place. Raises StoreError if in doubt."""
    manifests = metadata.MANIFEST, copies.copy_key(metadata.MANIFEST)
    if any(place.size(key) is not None for key in manifests):
        # One sign alone may be a user's file of that name.
        signs = (*manifests, *metadata.DOCUMENT_NAMES)
        if sum(place.size(key) is not None for key in signs) > 1:
            return True
    return metadata.STATE in metadata.read_attributes(place)


def is_folder_of_stores(place: Location) -> bool:
    """Tell whether a repack has made a place a folder of stores, which every ``*.zarr`` joins."""
    has_list = any(
        place.size(key) is not None for key in (members.KEY, copies.copy_key(members.KEY))
    )
    return has_list or ownership.read_mark(place) is not None


def refuse_recordings(
    store: Location, suffixes: Container[str], sources: Iterable[Path] = ()
) -> None:
    """Refuse to move a store into which someone has put a recording, or one of the `sources`."""
    inside = [key for key in store.sizes() if _is_recording(PurePosixPath(key), suffixes)]
    inside += [str(path) for path in sources_in(store, sources)]
    if inside:
        raise StoreError(f"{store} holds {inside[0]}, so it will not be overwritten")


def sources_in(place: Location, sources: Iterable[Path]) -> list[Path]:
    """The sources that lie in a place."""
    if not isinstance(place, Folder):
        return []
    return [path for path in sources if path.is_relative_to(place.path)]


def _is_recording(key: PurePosixPath, suffixes: Container[str]) -> bool:
    is_hidden = any(part.startswith(".") for part in key.parts)
    return key.suffix.lower() in suffixes and not is_hidden


@contextmanager
def locked_name(path: Path) -> Iterator[Folder]:
    """Become the one job that makes the file or store at `path`, and yield the lock.

    Jobs that make other outputs in the same folder go on. Drafts of killed jobs are cleared.
    """
    refuse_inside_store(Folder(path.parent))
    with _locked(drafts.lock_name(path), path) as lock:
        with Folder(path).explained("write"):
            drafts.remove_drafts([path])
        if os.path.isdir(path):
            with Folder(path).shared():
                pass  # a store that is being written is refused now, and not after all the work
        yield lock


@contextmanager
def locked_outdir(outdir: Path) -> Iterator[Folder]:
    """Become the one job that fills a folder with files, and yield the lock.

    The writers of stores that lie in the folder go on.
    """
    place = Folder(outdir)
    refuse_inside_store(place)
    if os.path.lexists(outdir) and not os.path.isdir(outdir):
        raise StoreError(f"{outdir} is a file, but the output needs a folder")
    with place.explained("write"):
        drafts.make_folder(outdir)
    with place.shared(), _locked(drafts.lock_name(outdir / "*"), outdir) as lock:
        yield lock


@contextmanager
def _locked(lock_path: Path, output: Path) -> Iterator[Folder]:
    """Lock a hidden folder that stands for an output. Errors name the output."""
    with ExitStack() as stack:
        try:
            lock = stack.enter_context(Folder(lock_path).locked())
        except StoreError as error:
            error.args = (str(error).replace(str(lock_path), str(output)),)
            raise
        # A killed job may have made the folders above, and not have synced their names.
        for above in lock_path.parents[1:]:
            with suppress(StoreError):  # they may be another user's
                Folder(above).sync_names()
        deleter.delete_if_empty(lock)  # when the lock ends, also if a killed job made the folder
        yield lock


def publish_file(
    draft: Path, path: Path, overwrite: bool, expendable: FileIdentity | None = None
) -> Path | None:
    """Give a finished file its name. Returns where the file that had the name is now, if any.

    That file is replaced instead if it still has the identity `expendable`: the caller has read
    it, and the draft holds all that it did. Raises StoreExistsError without `overwrite`, and
    the system's own error if the disk refuses the name.
    """
    if expendable is not None and identity(path) == expendable:
        drafts.publish(draft, path)
        return None
    aside = None
    if overwrite and os.path.lexists(path):
        aside = _set_aside(path)
    try:
        drafts.publish_new(draft, path)
    except FileExistsError:
        raise StoreExistsError(f"{path} already exists") from None
    except BaseException:
        if aside and not os.path.lexists(path):
            aside.rename(path)
        raise
    return aside


def publish_store(draft: Path, path: Path, overwrite: bool) -> Path | None:
    """As `publish_file`, for a folder. It takes the lock of a store that has the name."""
    aside = None
    if os.path.islink(path) or os.path.isfile(path):
        if not overwrite:
            raise StoreExistsError(f"{path} already exists")
        aside = _set_aside(path)
    with folder.locked(Folder(path)) as held:
        if held.names() and not overwrite:
            raise StoreExistsError(f"{path} already exists")
        old = take_place(Folder(draft), held)
    return Path(old.name) if old else aside


def _set_aside(path: Path) -> Path:
    with ExitStack() as stack:
        if os.path.isdir(path):
            stack.enter_context(Folder(path).shared())  # refuses a store that is being written
        return path.rename(free_aside(Folder(path)).name)


def take_place(new: Location, held: Location) -> Location | None:
    """Move a finished store to a locked place. Returns where what was there is now, if anything."""
    aside = free_aside(held) if held.names() else None
    if aside:
        move(held, aside)
    try:
        move(new, held)
    except BaseException:
        if aside and not held.names():
            move(aside, held)
        raise
    return aside


def move(store: Location, target: Location) -> None:
    """Move a store, such that no part of it passes for the whole."""
    store.move_to(target, _SIGNS)


def set_modified_time(path: Path, modified_ns: int) -> str:
    """Give a file its time. Returns why the disk has not taken that, or "" if it has."""
    try:
        os.utime(path, ns=(modified_ns, modified_ns))
    except (OSError, OverflowError, ValueError) as error:
        return str(getattr(error, "strerror", None) or error)
    return "" if has_modified_time(path, modified_ns) else "it is out of the disk's range"


def has_modified_time(path: Path, modified_ns: int) -> bool:
    """Tell whether a file has a time, to the two seconds in which FAT counts."""
    return abs(path.stat().st_mtime_ns - modified_ns) <= 2 * 10**9


def free_aside(place: Location) -> Location:
    """A free name under which to keep what is at a place, when something else takes it."""
    first_stamp = stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S}"
    number = 1
    while _is_taken(aside := aside_at(place, stamp)):
        number += 1
        stamp = f"{first_stamp}-{number}"
    return aside


def aside_at(place: Location, stamp: str) -> Location:
    """Where something was set aside from a place, at the time that `stamp` spells."""
    return _beside(place, f".replaced-{stamp}")


def stamp_of(aside: Location) -> str:
    """The time in a name that `free_aside` gave."""
    return aside.last_name.rpartition(".replaced-")[2]


def asides(place: Location) -> list[Location]:
    """All that was set aside from a place, by any job, and is still there."""
    return [place.parent.child(name) for name in place.parent.names() if _is_aside(place, name)]


def incoming_at(dest: Location, number: int) -> Location:
    """One of the places, counted from 1, at which a repack builds what is to replace `dest`."""
    return _beside(dest, ".incoming" if number == 1 else f".incoming-{number}")


def incoming_number(dest: Location, name: str) -> int | None:
    """The number of `incoming_at` that gives a name, if any does."""
    match = re.search(r"\.incoming(?:-([0-9]{1,9}))?\Z", name)
    if match is None:
        return None
    number = int(match[1] or 1)
    return number if incoming_at(dest, number).last_name == name else None


def claim(incoming: Location, dest: Location) -> None:
    """Record in a locked, empty place that we are building the replacement of `dest` there."""
    incoming.put(drafts.CLAIM, [_claim_text(dest)])


def is_claimed(incoming: Location, dest: Location) -> bool:
    """Tell whether we began a place for `dest`. Any other is a user's, whatever its name."""
    with suppress(StoreError):
        return not incoming.is_link("") and incoming.get(drafts.CLAIM) == _claim_text(dest)
    return False


def is_ours_beside(dest: Location, name: str) -> bool:
    """Tell whether a name beside `dest` is its replacement's, or that of a store it replaced."""
    if incoming_number(dest, name) is not None:
        return is_claimed(dest.parent.child(name), dest)
    return _is_aside(dest, name)


def _claim_text(dest: Location) -> bytes:
    return f"A repack is building here what is to replace {dest.last_name!a}.\n".encode()


def _is_aside(place: Location, name: str) -> bool:
    stamp = name.rpartition(".replaced-")[2]
    return re.fullmatch(_STAMP, stamp) is not None and aside_at(place, stamp).last_name == name


def _beside(place: Location, ending: str) -> Location:
    """A place's name with an ending. A name that leaves no room for one is cut short."""
    stem = place.last_name
    while len(stem.encode(errors="replace")) > _LONGEST_NAME_BYTES - _LONGEST_ENDING_BYTES:
        stem = stem[:-1]
    return place.parent.child(stem + ending)


def _is_taken(place: Location) -> bool:
    if isinstance(place, Folder):
        return os.path.lexists(place.path)
    return bool(place.names()) or place.size("") is not None
