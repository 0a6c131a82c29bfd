"""Mending the blocks of a store, chunk by chunk."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.shard import shard_parts
from dascodecs.archive.checks import BlockCheck, rows_are_right
from dascodecs.archive.encode import checked_frame, padded
from dascodecs.archive.grid import Grid, Shape, extents, whole
from dascodecs.archive.reader import Reader, checksum_of, digest
from dascodecs.archive.records.manifest import Manifest
from dascodecs.errors import StoreError
from dascodecs.jobs.repair.originals import Originals
from dascodecs.jobs.repair.second_copy import SecondCopy, sound_frame
from dascodecs.storage import Location

Frames = dict[Shape, bytes | None]

# Takes the place of a chunk that is lost: zarr would read an absent one as zeros.
_LOST = b"lost"
# A digest has 32 bits, so that among this many wrong choices one in a million passes.
_MOST_CHOICES = 4096


class _NothingGained(Exception):
    """Stops the writing of a shard, which then stays as it is."""


@dataclass(frozen=True)
class _Best:
    """The best frames for a block; whether they are a gain; and whether they lose nothing."""

    frames: Frames
    is_new: bool
    is_placed: bool = True


class ChunkMender:
    """`mended` lists the objects that it has written."""

    def __init__(
        self,
        location: Location,
        manifest: Manifest,
        copies: Sequence[SecondCopy],
        originals: Originals,
    ) -> None:
        self._location, self._manifest = location, manifest
        self._copies, self._originals = copies, originals
        self._inexact: list[BlockCheck] = []
        self.mended: list[str] = []

    def mend_loose(self, check: BlockCheck) -> None:
        """Mend a block whose chunks are objects of their own."""
        grid, best = check.array.grid, self._best(check)
        for chunk, frame in best.frames.items():
            if frame and frame != sound_frame(Reader(self._location, grid), chunk):
                self._location.put(key := grid.key(chunk), [frame])
                self.mended.append(key)

    def mend_shard(self, checks: Sequence[BlockCheck]) -> None:
        """Mend a shard, given all of its blocks."""
        grid = checks[0].array.grid
        key = grid.key(checks[0].chunks[0])
        with suppress(_NothingGained):
            self._location.put(key, shard_parts(self._shard_frames(checks), grid.per_object))
            self.mended.append(key)

    def adopt_digests(self) -> bool:
        """Record the blocks whose rows are right in other frames, as another encoder makes them."""
        changed = False
        for check in self._inexact:
            array = check.array
            reader = Reader(self._location, array.grid)
            frames = [frame for chunk in check.chunks if (frame := sound_frame(reader, chunk))]
            if (
                check.digest is not None
                and len(frames) == len(check.chunks)
                and self._proven(check)
            ):
                blocks = self._manifest.tracks[array.track].blocks[array.name]
                blocks[check.number] = sum(map(len, frames)), digest(map(checksum_of, frames))
                changed = True
        return changed

    def _proven(self, check: BlockCheck) -> bool:
        array, rows = check.array, check.region[0]
        if self._manifest.stream and rows.stop % array.grid.chunks[0] == 0:
            return False
        if rows_are_right(self._location, self._manifest, array, rows):
            return True
        # Distances, and the samples of a lossy store, are in no file's hash.
        values = self._originals.values(array, check.region, guess=False)
        stored = Reader(self._location, array.grid).read(check.region)
        return values is not None and array.grid.codec.reproduces(values, stored)

    def _shard_frames(self, checks: Sequence[BlockCheck]) -> Iterator[tuple[Shape, bytes]]:
        grid, gained = checks[0].array.grid, False
        for check in checks:
            best = self._best(check)
            if not best.is_placed:
                raise _NothingGained
            gained |= best.is_new
            for chunk, frame in best.frames.items():
                yield grid.within_object(chunk), frame or _LOST
        if not gained:
            raise _NothingGained

    def _best(self, check: BlockCheck) -> _Best:
        grid, chunks = check.array.grid, check.chunks
        own = self._frames(self._location, check, salvage=False)
        if self._has_digest(check, own):
            return _Best(own, is_new=False)
        salvaged = self._frames(self._location, check, salvage=True)
        found = [salvaged, *(self._frames(c.location, check, salvage=True) for c in self._copies)]
        choices = {c: _with_trimmed(grid, c, [some[c] for some in found]) for c in chunks}
        if exact := _choose(choices, check.digest):
            return _Best(exact, is_new=True)

        true = {chunk: self._made(check, chunk, salvaged[chunk], guess=False) for chunk in chunks}
        for chunk in chunks:
            made = true[chunk] or self._made(check, chunk, None, guess=True)
            choices[chunk] = (
                list(dict.fromkeys([made, *choices[chunk]])) if made else choices[chunk]
            )
        if exact := _choose(choices, check.digest):
            return _Best(exact, is_new=True)

        self._inexact.append(check)
        same = [c for c in self._copies if c.holds_the_same(self._location, self._manifest, check)]
        trusted = [true, own, *(self._frames(c.location, check, salvage=False) for c in same)]
        frames = {c: next((some[c] for some in trusted if some[c]), None) for c in chunks}
        # A salvaged frame may be out of place, yet is worth more than the gap that it would leave.
        is_placed = all(frames[chunk] or not salvaged[chunk] for chunk in chunks)
        return _Best(frames, is_new=frames != own, is_placed=is_placed)

    def _frames(self, location: Location, check: BlockCheck, salvage: bool) -> Frames:
        reader = Reader(location, check.array.grid, salvage=salvage)
        return {chunk: sound_frame(reader, chunk) for chunk in check.chunks}

    def _has_digest(self, check: BlockCheck, frames: Frames) -> bool:
        sound = [frame for frame in frames.values() if frame]
        return len(sound) == len(frames) and check.digest in (None, digest(map(checksum_of, sound)))

    def _made(
        self, check: BlockCheck, chunk: Shape, own: bytes | None, guess: bool
    ) -> bytes | None:
        """The chunk's frame from the originals, which is `own` if that has the same values."""
        grid = check.array.grid
        if (values := self._originals.values(check.array, grid.region(chunk), guess)) is None:
            return None
        values = padded(values, grid.chunks).copy()
        with suppress(StoreError):
            if own and grid.codec.reproduces(
                values, Reader(self._location, grid).decode(chunk, own)
            ):
                return own
        return _encoded(grid, values)


def _with_trimmed(grid: Grid, chunk: Shape, frames: list[bytes | None]) -> list[bytes]:
    """Add what each frame was before a later job gave its chunk more rows."""
    sound = list(dict.fromkeys(frame for frame in frames if frame))
    shape = extents(grid.region(chunk))
    if shape[0] < grid.chunks[0]:
        decoded = (grid.codec.decode(frame)[whole(shape)] for frame in sound.copy())
        sound += [_encoded(grid, padded(np.ascontiguousarray(it), grid.chunks)) for it in decoded]
    return list(dict.fromkeys(sound))


def _encoded(grid: Grid, values: NDArray[Any]) -> bytes:
    values = np.asfortranarray(values) if grid.fortran else values
    return checked_frame(grid.codec, values, f"a chunk of {grid.path}")


def _choose(choices: dict[Shape, list[bytes]], expected: int | None) -> Frames | None:
    """One frame for each chunk, such that together they have the digest."""
    lists = list(choices.values())
    if expected is None or not all(lists):
        return None
    # Most often, one place has all the right ones.
    alike = [[some[min(i, len(some) - 1)] for some in lists] for i in range(max(map(len, lists)))]
    for frames in (*alike, *islice(product(*lists), _MOST_CHOICES)):
        if digest(map(checksum_of, frames)) == expected:
            return dict(zip(choices, frames, strict=True))
    return None
