"""A second copy of a store, which may be damaged elsewhere, older, newer, or no copy at all."""

import re
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from dascodecs.archive import faults, metadata
from dascodecs.archive.checks import BlockCheck, block_checks
from dascodecs.archive.grid import Grid, Shape
from dascodecs.archive.identity import Relation
from dascodecs.archive.kept.rebuild import ANOTHER_OBJECT, kept_frames, stored_files
from dascodecs.archive.member import Member
from dascodecs.archive.metadata import DATA, DISTANCE
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import KEPT_FOLDER, Entry, Manifest
from dascodecs.archive.records.members import ListEntry
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import StoreError, is_loss
from dascodecs.storage import Location

_BLOCKS_COMPARED = 64


@dataclass(frozen=True)
class SecondCopy:
    """Without its `manifest`, only what a digest proves can be taken from it."""

    location: Location
    snapshot: Snapshot | None
    manifest: Manifest | None

    @classmethod
    def of(cls, member: Member) -> "SecondCopy":
        for fault in member.faults:
            if isinstance(fault, faults.Unreachable | faults.TooNew):
                raise fault.error()
        snapshot = member.snapshot
        return cls(member.location, snapshot, snapshot.manifest_if_sound() if snapshot else None)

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
            size, recorded = theirs.tracks[0].blocks[array.name][check.number]
            if check.digest is not None and size and other.grid.shape[0] == array.grid.shape[0]:
                return check.digest == recorded
            return self._is_the_same_stream(location, ours)
        rows = slice(0, 1) if array.name == DISTANCE else rows
        mine, its = (
            [_essence(m.files[number]) for number in m.files_at(array.track, rows)]
            for m in (ours, theirs)
        )
        return mine == its[: len(mine)]

    def has_our_files(self, location: Location, ours: Manifest) -> bool:
        """Tell whether the copy is our store, on any day."""
        if (theirs := self.manifest) is None or bool(ours.stream) != bool(theirs.stream):
            return False
        if ours.stream:
            return self._is_the_same_stream(location, ours)
        pairs = list(zip(ours.files, theirs.files, strict=False))
        return bool(pairs) and all(_essence(mine) == _essence(its) for mine, its in pairs)

    def continues(self, location: Location, ours: Manifest) -> bool:
        """Tell whether the copy is our store on a later day."""
        theirs = self.manifest
        if theirs is None or theirs.settings != ours.settings:
            return False
        is_longer = (len(theirs.files), theirs.rows) > (len(ours.files), ours.rows)
        same_grids = all(
            (a.chunks, a.block, a.shards) == (b.chunks, b.block, b.shards)
            for a, b in zip(ours.tracks, theirs.tracks, strict=False)
        )
        is_begun = bool(ours.files or ours.stream)
        return is_longer and same_grids and (not is_begun or self.has_our_files(location, ours))

    def describes(self, location: Location, listed: ListEntry | None) -> bool:
        """Tell whether its manifest is that of what is left of a store which has none."""
        if self.snapshot is None or (theirs := self.manifest) is None:
            return False
        relation = self.snapshot.relation_to(listed.generation) if listed else None
        if relation is Relation.OTHER:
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
        if matches or any(key.startswith(KEPT_FOLDER) for key in left):
            return matches
        if listed:
            return relation is Relation.CONTINUES and (listed.mark is not None or not theirs.stream)
        # Only metadata is left, so some of that has to be this copy's.
        same = (key for key in left if key.rpartition("/")[2] in metadata.DOCUMENT_NAMES)
        return any(location.get(key) == self.location.get(key) for key in same if DATA in key)

    def _is_the_same_stream(self, location: Location, ours: Manifest) -> bool:
        """Two instruments may begin at one moment, so it takes the same samples too."""
        assert self.manifest is not None
        start = _first_time(location, ours)
        if start is not None and start != _first_time(self.location, self.manifest):
            return False
        checks = islice(block_checks(location, ours, ours.arrays(0)[0], True), _BLOCKS_COMPARED)
        return any(self._shares_a_chunk(replace(check, digest=None)) for check in checks)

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
