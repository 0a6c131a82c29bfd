"""The format by which ``dascore.spool``, ``scan`` and ``read`` know a store.

DASCore loads this for every file that it opens, so the store's readers are imported late.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dascore
from dascore.exceptions import MissingPatchError
from dascore.io import FiberIO

if TYPE_CHECKING:
    from dascodecs.reading.stretches import Stretch

# DASCore's index knows a patch by its path and its times, and stretches may overlap in time. So
# each is given a path of its own, inside its store.
_ROWS = re.compile(r"rows-(\d+)-(\d+)")


class DascodecsIO(FiberIO):  # type: ignore[misc]
    """A repacked or streamed store, or a folder that holds only such stores."""

    name = "DASCODECS"
    version = "1"
    input_type = "directory"

    def get_format(self, resource: Any, **kwargs: Any) -> tuple[str, str] | bool:
        return Path(resource).is_dir() and _is_ours(Path(resource)) and (self.name, self.version)

    def scan(self, resource: Any, timestamp: float | None = None, **kwargs: Any) -> list[Any]:
        from dascodecs.plugins.dascore_index import forget
        from dascodecs.plugins.patches import for_index, summary

        found, about = [], {"file_format": self.name, "file_version": self.version}
        top = Path(resource)
        # Beside the store whose place they had or will have, their rows would come twice.
        for stretch in [] if _is_aside(top) else _stretches_at(top):
            part, rows = stretch.piece.part, stretch.piece.rows
            # By the name that DASCore gave, which may lead through a link.
            store = top if top.resolve() == part.location.name else top / part.location.last_name
            path = str(store / f"rows-{rows.start}-{rows.stop}")
            attrs = summary(stretch, path=path, **about)
            found.append(attrs if part.timed else for_index(attrs))
        if timestamp is not None:
            forget(top, timestamp)
        return found

    def read(self, resource: Any, time: Any = None, distance: Any = None, **kwargs: Any) -> Any:
        from dascodecs.plugins.patches import load

        patches = (load(stretch, time, distance) for stretch in _stretches_at(Path(resource)))
        return dascore.spool([patch for patch in patches if patch is not None])

    def _updated_after(self, resource: Any, timestamp: float | None) -> bool:
        # A folder's own time says nothing of the stores in it. `scan` replaces its old rows.
        return True


def _is_ours(path: Path) -> bool:
    from dascodecs.archive import faults, metadata, ownership
    from dascodecs.archive.archive import Archive
    from dascodecs.archive.records import members
    from dascodecs.errors import warn
    from dascodecs.storage import Folder

    location = Folder(path.resolve())
    if metadata.is_store(location):
        return Archive.of_store(location, heads_only=True).is_ours
    names = {name for name in location.names() if not name.startswith(".")}
    if members.FOLDER not in names:
        return False
    others = names - {members.FOLDER, ownership.UNFINISHED_MARK}
    if all(name.endswith(members.STORE_SUFFIX) for name in others):
        return True
    # DASCore searches such a folder by itself, and finds both the other files and each store. No
    # store can tell what is wrong with the folder, so that is said here.
    for fault in Archive.of_folder(location, heads_only=True).faults:
        if not isinstance(fault, faults.NoList):
            warn(fault.note, stacklevel=2)
    return False


def _is_aside(path: Path) -> bool:
    from dascodecs.archive.folder import ASIDE

    return any(re.search(f"{ASIDE}$", name) for name in (path.name, path.parent.name))


def _stretches_at(path: Path) -> list[Stretch]:
    from dascodecs.errors import NoRecordingError
    from dascodecs.reading.bounds import Spans
    from dascodecs.reading.selection import Piece, select
    from dascodecs.reading.stretches import Stretch, step_of, stretches
    from dascodecs.storage import locate

    everything = Spans.of(None, None, None)
    if not (match := _ROWS.fullmatch(path.name)) or path.exists():
        try:
            return stretches(select(locate(path), everything))
        except NoRecordingError:
            return []
    part = select(store := locate(path.parent), everything).parts[0]
    start, stop = map(int, match.groups())
    if not start < stop <= part.rows:
        raise MissingPatchError(f"{store} has changed since it was indexed: call update()")
    piece = Piece(part, slice(start, stop), everything.columns(part.distances))
    return [Stretch(piece, part.time_at(start), part.time_at(stop - 1), step_of(part))]
