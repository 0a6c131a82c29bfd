"""Mending the blocks of a store, chunk by chunk."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from dascodecs.archive.blocks import Block, BlockSummary, encode_chunk, store_frames
from dascodecs.archive.checks import BlockCheck, rows_are_right
from dascodecs.archive.encode import padded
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
    """The best frames that can be had for a block."""

    frames: Frames
    # Whether they are a gain over those that the store has.
    is_new: bool
    # Whether they leave out no frame that can still be salvaged from the store.
    is_placed: bool = True


class ChunkMender:
    """Mends blocks from second copies and original files. `mended` lists the objects written."""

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
        reader = Reader(self._location, grid)
        for chunk, frame in best.frames.items():
            if frame and frame != sound_frame(reader, chunk):
                self.mended += store_frames(self._location.put, grid, [(chunk, frame)])

    def mend_shard(self, checks: Sequence[BlockCheck]) -> None:
        """Mend a shard, given all of its blocks."""
        grid = checks[0].array.grid
        with suppress(_NothingGained):
            self.mended += store_frames(self._location.put, grid, self._shard_frames(checks))

    def adopt_digests(self) -> bool:
        """Record the blocks whose rows are right in other frames, as another encoder makes them."""
        changed = False
        for check in self._inexact:
            array = check.array
            is_whole = all(self._frames(self._location, check, salvage=False).values())
            if check.digest is not None and is_whole and self._proven(check):
                block = Block(array.grid, check.number, check.region)
                records = self._manifest.tracks[array.track].blocks[array.name]
                records[check.number] = BlockSummary.of_stored(self._location, block).record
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
        gained = False
        for check in checks:
            best = self._best(check)
            if not best.is_placed:
                raise _NothingGained
            gained |= best.is_new
            for chunk, frame in best.frames.items():
                yield chunk, frame or _LOST
        if not gained:
            raise _NothingGained

    def _best(self, check: BlockCheck) -> _Best:
        grid, chunks = check.array.grid, check.chunks
        own = self._frames(self._location, check, salvage=False)
        if self._has_digest(check, own):
            return _Best(own, is_new=False)
        salvaged = self._frames(self._location, check, salvage=True)
        versions = [salvaged]
        versions += [self._frames(copy.location, check, salvage=True) for copy in self._copies]
        choices = {
            chunk: _with_trimmed(grid, chunk, [version[chunk] for version in versions])
            for chunk in chunks
        }
        if exact := _choose(choices, check.digest):
            return _Best(exact, is_new=True)

        remade = {chunk: self._made(check, chunk, salvaged[chunk], guess=False) for chunk in chunks}
        for chunk in chunks:
            made = remade[chunk] or self._made(check, chunk, None, guess=True)
            if made:
                choices[chunk] = list(dict.fromkeys([made, *choices[chunk]]))
        if exact := _choose(choices, check.digest):
            return _Best(exact, is_new=True)

        self._inexact.append(check)
        same = [c for c in self._copies if c.holds_the_same(self._location, self._manifest, check)]
        trusted = [remade, own, *(self._frames(c.location, check, salvage=False) for c in same)]
        frames = {
            chunk: next((version[chunk] for version in trusted if version[chunk]), None)
            for chunk in chunks
        }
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
        return encode_chunk(grid, chunk, values)


def _with_trimmed(grid: Grid, chunk: Shape, frames: list[bytes | None]) -> list[bytes]:
    """Add what each frame was before a later job gave its chunk more rows."""
    sound = list(dict.fromkeys(frame for frame in frames if frame))
    shape = extents(grid.region(chunk))
    if shape[0] < grid.chunks[0]:
        for frame in sound.copy():
            first_rows = np.ascontiguousarray(grid.codec.decode(frame)[whole(shape)])
            sound.append(encode_chunk(grid, chunk, first_rows))
    return list(dict.fromkeys(sound))


def _choose(choices: dict[Shape, list[bytes]], expected: int | None) -> Frames | None:
    """One frame for each chunk, such that together they have the digest."""
    lists = list(choices.values())
    if expected is None or not all(lists):
        return None
    # Most often, one place has all the right ones.
    alike = [
        [options[min(place, len(options) - 1)] for options in lists]
        for place in range(max(map(len, lists)))
    ]
    for frames in (*alike, *islice(product(*lists), _MOST_CHOICES)):
        if digest(map(checksum_of, frames)) == expected:
            return dict(zip(choices, frames, strict=True))
    return None
