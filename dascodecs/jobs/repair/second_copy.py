"""A second copy of a store, which may be damaged elsewhere, older, newer, or no copy at all."""

import re
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace

from dascodecs.errors import StoreError, is_loss
from dascodecs.storage import Location
from dascodecs.store.checks import BlockCheck, block_checks
from dascodecs.store.grid import Grid, Shape
from dascodecs.store.manifest import KEPT_FOLDER, Entry, Manifest
from dascodecs.store.metadata import DATA, DISTANCE
from dascodecs.store.reader import Reader
from dascodecs.store.rebuild import ANOTHER_OBJECT, kept_frames, stored_files
from dascodecs.store.streamed import find_any


@dataclass(frozen=True)
class SecondCopy:
    """Without its `manifest`, only what a digest proves can be taken from it."""

    location: Location
    manifest: Manifest | None

    @classmethod
    def at(cls, location: Location) -> "SecondCopy":
        try:
            found = find_any(location)
        except StoreError as error:
            if not is_loss(error):
                raise
            found = None
        return cls(location, found.manifest if found else None)

    def holds_the_same(self, location: Location, ours: Manifest, check: BlockCheck) -> bool:
        """Tell whether the copy's records say that it holds our rows in a block."""
        theirs, array, rows = self.manifest, check.array, check.region[0]
        if theirs is None or array.track >= len(theirs.tracks):
            return False
        other = next(it for it in theirs.arrays(array.track) if it.name == array.name)
        if (
            replace(other.grid, shape=array.grid.shape) != array.grid
            or other.grid.shape[0] < rows.stop
        ):
            return False
        if ours.stream:
            start = _first_time(location, ours)
            return start is not None and start == _first_time(self.location, theirs)
        rows = slice(0, 1) if array.name == DISTANCE else rows
        mine, its = (
            [_essence(m.files[number]) for number in m.files_at(array.track, rows)]
            for m in (ours, theirs)
        )
        return mine == its[: len(mine)]

    def continues(self, location: Location, ours: Manifest) -> bool:
        """Tell whether the copy is our store on a later day."""
        theirs = self.manifest
        if theirs is None or theirs.settings != ours.settings:
            return False
        if ours.stream:
            start = _first_time(location, ours)
            return theirs.rows > ours.rows and start == _first_time(self.location, theirs)
        mine, its = ([_essence(entry) for entry in m.files] for m in (ours, theirs))
        same_grids = all(
            (a.chunks, a.block, a.shards) == (b.chunks, b.block, b.shards)
            for a, b in zip(ours.tracks, theirs.tracks, strict=False)
        )
        return len(its) > len(mine) and mine == its[: len(mine)] and same_grids

    def describes(self, location: Location) -> bool:
        """Tell whether its manifest is that of what is left of a store which has none."""
        if (theirs := self.manifest) is None:
            return False
        matches = False
        for file in stored_files(location, theirs):
            try:
                deque(kept_frames(file), maxlen=0)
                matches = True
            except StoreError as error:
                if ANOTHER_OBJECT in str(error):
                    return False
        left = location.sizes()
        # Different recordings may have the same kept objects, so any samples have to match.
        if any(re.match(rf"{DATA}/[c\d]", key) for key in left):
            checks = (
                block_checks(location, theirs, theirs.arrays(0)[0], True) if theirs.tracks else ()
            )
            return any(self._shares_a_chunk(check) for check in checks)
        return matches or not any(key.startswith(KEPT_FOLDER) for key in left)

    def _shares_a_chunk(self, check: BlockCheck) -> bool:
        if check.digest is not None and not check.faults():
            return True
        grid = check.array.grid
        ours, theirs = Reader(check.location, grid), Reader(self.location, grid)
        frames = (sound_frame(ours, chunk) for chunk in check.chunks)
        pairs = zip(frames, check.chunks, strict=True)
        # A dead channel is the same in any store.
        return any(
            frame and grid.codec.decode(frame).any() and frame == sound_frame(theirs, chunk)
            for frame, chunk in pairs
        )


def sound_frame(reader: Reader, chunk: Shape) -> bytes | None:
    """A chunk's frame, unless it is lost or does not decode to such a chunk."""
    try:
        ((_, frame),) = reader.frames([chunk])
        reader.decode(chunk, frame)
    except StoreError as error:
        if not is_loss(error):
            raise
        return None
    return frame


def _essence(entry: Entry) -> tuple[object, ...]:
    return entry.kept and entry.kept.hash, entry.arrays, entry.same_as


def _first_time(location: Location, manifest: Manifest) -> int | None:
    grid: Grid = manifest.arrays(0)[1].grid
    with suppress(StoreError):
        return int(Reader(location, grid).read((slice(0, 1),))[0]) if manifest.rows else None
    return None
