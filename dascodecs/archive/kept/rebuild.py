"""Putting a source file together again, from its kept object and the stored samples."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive import hashes, records
from dascodecs.archive.grid import Grid, Region, extents
from dascodecs.archive.kept import (
    HOLE,
    LARGEST_FRAME,
    LENGTH_BYTES,
    OTHER,
    Header,
    Packed,
    masks,
    walk,
)
from dascodecs.archive.kept.file_samples import Readers
from dascodecs.archive.kept.runs import Run
from dascodecs.archive.kept.spans import Span, from_table
from dascodecs.archive.reader import checksum_of, digest
from dascodecs.archive.records.manifest import Entry, Kept, Manifest, kept_key
from dascodecs.codecs.arrays import copy_into
from dascodecs.codecs.frames import decode
from dascodecs.core import native
from dascodecs.errors import DamagedStoreError, LimitError, StoreError, TooNewError, is_loss
from dascodecs.storage import Location

ANOTHER_OBJECT = "it is not the object that was written"

_PART_BYTES = 16 << 20
# No lossless filter grows a chunk past twice its size and this much.
_FILTER_OVERHEAD = 1 << 16


@dataclass(frozen=True)
class StoredFile:
    """All that a worker needs to rebuild one file. `grids` go with the entry's arrays."""

    location: Location
    number: int
    entry: Entry
    kept: Kept
    grids: tuple[Grid, ...]


def stored_files(
    location: Location, manifest: Manifest, numbers: Iterable[int] | None = None
) -> Iterator[StoredFile]:
    """Each file of a store, or those of some `numbers`."""
    grids = [manifest.arrays(track)[0].grid for track in range(len(manifest.tracks))]
    for number in range(len(manifest.files)) if numbers is None else numbers:
        entry = manifest.files[number]
        if entry.same_as is not None:
            number, named = entry.same_as, entry
            entry = replace(manifest.files[number], name=named.name, modified_ns=named.modified_ns)
        assert entry.kept is not None  # the manifest was checked when it was read
        used = tuple(grids[placed.track] for placed in entry.arrays)
        yield StoredFile(location, number, entry, entry.kept, used)


class Rebuilder:
    """Take `content`, and then `values`; both must be read to their ends before `confirm`.

    Files that follow one another in a store are quicker with the same `readers`.
    """

    def __init__(self, recipe: StoredFile, readers: Readers | None = None) -> None:
        self.recipe = recipe
        self._arrays = (readers or Readers()).of(recipe.location, recipe.grids, recipe.entry.arrays)
        self._dtypes = [np.dtype(placed.dtype) for placed in recipe.entry.arrays]
        self._decoded = (decode(f, max_bytes=LARGEST_FRAME).tobytes() for f in kept_frames(recipe))
        self._pending = memoryview(b"")
        self.proof = hashes.Hasher(recipe.kept.algorithm)
        with _damage(recipe):
            length = int.from_bytes(self._take(LENGTH_BYTES), "little")
            if length > LARGEST_FRAME:
                raise ValueError(f"its header claims {length} bytes")
            self.header = records.build(Header, records.parse(bytes(self._take(length))))
            for packed in self.header.packed:
                self._check(packed)

    def content(self) -> Iterator[memoryview]:
        """The bytes of the file, with zeros for the chunks that the source compressed."""
        for part in self._unmasked() if self.header.runs else self._from_spans():
            self.proof.update(part.data)
            yield part.data

    def spans(self) -> list[Span]:
        """Where the file's samples lie. Take this instead of `content`."""
        with _damage(self.recipe):
            return list(from_table(self._table(self.header.spans, len(Span._fields))))

    def values(self) -> Iterator[tuple[Packed, Region, NDArray[Any]]]:
        """The values of the datasets that the source compressed, part by part."""
        with _damage(self.recipe):
            for packed in self.header.packed:
                dtype, folding = self._dtypes[packed.owner], packed.folding
                for region in packed.regions(dtype.itemsize):
                    values, stored = np.empty(extents(region), dtype), packed.stored_rows(region)
                    blocks, times, channels = folding.order(region, slice(0, 1))
                    for number, block in enumerate(folding.view(values), start=blocks.start):
                        for rest in block[: stored.start], block[stored.stop :]:
                            rest[...] = np.ndarray(rest.shape, dtype, self._take(rest.nbytes))
                        top = number * folding.count + times.start - folding.first
                        if stored.start < stored.stop:
                            rows = slice(top + stored.start, top + stored.stop)
                            block[stored] = self._samples(packed.owner, (rows, channels))
                    self.proof.update(values.data)
                    yield packed, region, values

    def confirm(self) -> None:
        """Require that what was yielded has the hash that was taken from the source."""
        with _damage(self.recipe):
            if self._pending or any(self._decoded):
                raise ValueError("it has bytes left over")
        if self.proof.hexdigest() != self.recipe.kept.proof:
            raise DamagedStoreError(
                f"{self.recipe.location}: {self.recipe.entry.name} does not come out with the "
                f"{hashes.NAMES[self.recipe.kept.algorithm]} that it had"
            )

    def _unmasked(self) -> Iterator[NDArray[np.uint8]]:
        size = self.recipe.entry.size
        with _damage(self.recipe):
            if self.header.spans or self.header.packed:
                raise ValueError("it has both spans and runs")
            table = self._table(self.header.runs, len(Run._fields))
            masks.check(table, size, self._dtypes)
            for start, stop, runs in masks.windows(table, size):
                content = np.frombuffer(self._take(stop - start), np.uint8)
                masks.apply(content, start, runs, self._samples, undo=True)
                yield content

    def _table(self, rows: int, fields: int) -> NDArray[np.int64]:
        if not 0 <= rows <= min(self.recipe.entry.size, native.MAX_BYTES // (8 * fields)):
            raise ValueError(f"it claims {rows} spans")
        return np.frombuffer(self._take(8 * fields * rows), "<i8").reshape(-1, fields)

    def _from_spans(self) -> Iterator[NDArray[np.uint8]]:
        itemsizes = {owner: dtype.itemsize for owner, dtype in enumerate(self._dtypes)}
        with _damage(self.recipe):
            table, room = self._table(self.header.spans, len(Span._fields)), self._room()
            downwards = [_runs_downwards(table, owner) for owner in itemsizes]
            for span in walk(table, self.recipe.entry.size, itemsizes, _PART_BYTES):
                room[span.owner] -= span.lines * span.width
                if room[span.owner] < 0:
                    raise ValueError("its spans hold more than the file's arrays can")
                if span.owner in (OTHER, HOLE):
                    yield self._filled(span, None)
                    continue
                array, region = self._arrays[span.owner], span.region(itemsizes[span.owner])
                if not downwards[span.owner]:
                    yield self._filled(span, array.read(region))
                    continue
                for values in array.read_downwards(region):
                    yield self._filled(span.part(0, len(values)), values)

    def _filled(self, span: Span, values: NDArray[Any] | None) -> NDArray[np.uint8]:
        """The bytes of a span that has these samples."""
        as_they_are = values is not None and values.dtype == self._dtypes[span.owner]
        if values is not None and as_they_are and not (span.pad or span.channel_first):
            return values.reshape(-1).view(np.uint8)
        content = np.zeros(span.size, np.uint8)
        if span.pad:
            others = np.frombuffer(self._take(span.lines * span.pad), np.uint8)
            content.reshape(span.lines, -1)[:, span.width :] = others.reshape(span.lines, -1)
        if values is not None:
            copy_into(span.samples(content, self._dtypes[span.owner]), values)
        return content

    def _room(self) -> dict[int, int]:
        """The most bytes that the spans of each owner can hold: no short table runs for ever."""
        room = {OTHER: 0, HOLE: 0}
        for owner, placed in enumerate(self.recipe.entry.arrays):
            grid = self.recipe.grids[owner]
            room[owner] = placed.rows * grid.shape[1] * grid.dtype.itemsize
        for packed in self.header.packed:
            chunk = math.prod(packed.chunks) * self._dtypes[packed.owner].itemsize
            count = math.prod(map(ceil_div, packed.folding.shape, packed.chunks))
            room[HOLE] += count * (2 * min(chunk, native.MAX_BYTES) + _FILTER_OVERHEAD)
        return room

    def _check(self, packed: Packed) -> None:
        folding, shape = packed.folding, packed.folding.shape
        if not 0 <= packed.owner < len(self._dtypes):
            raise ValueError(f"it describes an array {packed.owner}, which the file has not")
        placed, grid = self.recipe.entry.arrays[packed.owner], self.recipe.grids[packed.owner]
        sound = 1 <= len(shape) == len(packed.chunks) <= 3 and min(*shape, *packed.chunks) > 0
        if not sound or (folding.channel_first and len(shape) != 2) or folding.first < 0:
            raise ValueError(f"it describes {placed.name} wrongly")
        if (folding.rows, folding.channels) != (placed.rows, grid.shape[1]):
            raise ValueError(f"its shape for {placed.name} is not the manifest's")
        if math.prod(map(min, packed.chunks, shape)) * grid.dtype.itemsize > native.MAX_BYTES:
            raise LimitError(f"{placed.name} has chunks of over {native.MAX_BYTES} bytes")

    def _samples(self, owner: int, region: Region) -> NDArray[Any]:
        return self._arrays[owner].read(region)

    def _take(self, count: int) -> bytearray:
        taken = bytearray()
        while len(taken) < count:
            if not self._pending:
                if (more := next(self._decoded, None)) is None:
                    raise ValueError("it ends early")
                self._pending = memoryview(more)
            wanted = count - len(taken)
            taken += self._pending[:wanted]
            self._pending = self._pending[wanted:]
        return taken


def _runs_downwards(table: NDArray[np.int64], owner: int) -> bool:
    """Whether a file holds an array row by row, and never goes back to an earlier one."""
    *_, owners, rows, _, channel_first = table.T
    own = owners == owner
    return bool(not channel_first[own].any() and (np.diff(rows[own]) >= 0).all())


def rebuilds(file: StoredFile) -> bool:
    """Tell whether a file comes out with the hash that it had."""
    try:
        rebuilder = Rebuilder(file)
        deque(rebuilder.content(), maxlen=0)
        deque(rebuilder.values(), maxlen=0)
        rebuilder.confirm()
    except StoreError as error:
        if not is_loss(error):
            raise
        return False
    return True


def kept_frames(recipe: StoredFile) -> Iterator[bytes]:
    """The frames of a kept object, each checked, and at the end all of them together."""
    checksums = []
    with _damage(recipe), recipe.location.open(kept_key(recipe.number)) as file:
        while prefix := file.read(LENGTH_BYTES):
            length = int.from_bytes(prefix, "little")
            native.Frame(frame := file.read(min(length, LARGEST_FRAME)))
            if (len(prefix), len(frame)) != (LENGTH_BYTES, length):
                raise ValueError("a frame has the wrong length")
            checksums.append(checksum_of(frame))
            yield frame
        if not checksums:
            raise ValueError("it ends early")
        if digest(checksums) != recipe.kept.digest:
            raise ValueError(ANOTHER_OBJECT)


@contextmanager
def _damage(recipe: StoredFile) -> Iterator[None]:
    name = f"{recipe.location}: {kept_key(recipe.number)}"
    with recipe.location.explained("read"):
        try:
            yield
        except (FileNotFoundError, NotADirectoryError):
            raise DamagedStoreError(f"{name} is missing") from None
        except TooNewError:
            raise
        except (ValueError, LookupError) as error:
            raise DamagedStoreError(f"{name} is damaged: {error}") from error
