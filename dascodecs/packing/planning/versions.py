"""What has become of a file that is stored already, and has changed since."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.catalog import StoredVersion
from dascodecs.archive.grid import Grid, cell, cells, extents, whole
from dascodecs.archive.kept.rebuild import Rebuilder, stored_files
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import BYTES, Entry, Manifest, Placed
from dascodecs.errors import DamagedStoreError, SourceError
from dascodecs.formats.model import File, Source, SourceArray
from dascodecs.packing.planning.order import on_clock
from dascodecs.storage import Location

_Bytes = NDArray[np.uint8]


def starts_at_another_time(source: Source, earlier: Entry) -> bool:
    """Tell whether a file's own first time differs from that of the stored one."""
    ours, theirs = source.arrays[0].timing, earlier.arrays[0].timing
    return bool(ours and theirs and not earlier.arrays[0].clock and ours.first != theirs.first)


def completes(file: File, earlier: StoredVersion, manifest: Manifest) -> bool:
    """Tell whether the stored file was an unfinished copy of this one.

    Such a copy is shorter, or has zeros where its bytes were yet to come. `manifest` is that of
    its store. Two different files differ early, so this seldom reads much.
    """
    if earlier.kept.promise != BYTES or earlier.entry.size > file.size:
        return False
    return _agree(file, earlier, manifest, lambda stored, new: stored)


def is_unfinished_copy(source: Source, earlier: StoredVersion, manifest: Manifest) -> bool:
    """Tell whether a file is an unfinished copy of the stored one, as while it is copied again."""
    if source.file.size > earlier.entry.source_size:
        return False
    if earlier.kept.promise != BYTES:
        return source.cut_short and not starts_at_another_time(source, earlier.entry)
    return _agree(source.file, earlier, manifest, lambda stored, new: new)


def _agree(
    file: File,
    earlier: StoredVersion,
    manifest: Manifest,
    unfinished: Callable[[_Bytes, _Bytes], _Bytes],
) -> bool:
    """Tell whether a file differs from a stored one only where the `unfinished` one has zeros."""
    (recipe,) = stored_files(earlier.location, manifest, [earlier.number])
    try:
        with file.unchanged(), file.path.open("rb") as stream:
            for part in Rebuilder(recipe).content():
                new = np.frombuffer(stream.read(part.nbytes), np.uint8)
                stored = np.frombuffer(part, np.uint8)[: new.size]
                if unfinished(stored, new)[stored != new].any():
                    return False
    except DamagedStoreError:
        return False
    return True


def as_grown(
    source: Source, earlier: Entry, location: Location, manifest: Manifest
) -> Source | None:
    """The source, on its earlier clock, if it ends its store and has only gained rows."""
    if not manifest.lossless:
        return None
    if (clock := earlier.arrays[0].clock) and source.arrays[0].times is None:
        source = on_clock(source, clock)
    arrays = [array for array in source.arrays if array.rows * array.channels]
    if [array.name for array in arrays] != [placed.name for placed in earlier.arrays]:
        return None
    for array, placed in zip(arrays, earlier.arrays, strict=True):
        track = manifest.tracks[placed.track]
        samples, times, _ = (stored.grid for stored in manifest.arrays(placed.track))
        alike = (array.channels, array.dtype.str) == (track.kind.channels, placed.dtype)
        if not (alike and placed.stop == track.rows and array.rows >= placed.rows):
            return None
        try:
            if not _begins_with(array, placed, location, samples, times):
                return None
        except (DamagedStoreError, SourceError):
            return None
    return source


def is_same(file: File, stored: StoredVersion) -> bool:
    """Tell whether a file has the content of a stored one."""
    if file.size != stored.entry.source_size:
        return False
    with file.unchanged():
        return stored.kept.is_of(file.path)


def has_only_grown(file: File, earlier: Entry) -> bool:
    """Tell whether a file begins with all the bytes that it had."""
    if file.size <= earlier.size or earlier.kept is None:
        return False
    with file.unchanged():
        return earlier.kept.is_of(file.path, earlier.size)


def _begins_with(
    array: SourceArray, placed: Placed, location: Location, samples: Grid, times: Grid
) -> bool:
    if (array.times is None) != (placed.timing is None):
        return False
    data, clock, top = Reader(location, samples), Reader(location, times), placed.first_row
    band = samples.chunks[0], samples.shape[1]
    for position in cells((slice(top, placed.stop), *whole(samples.shape[1:])), band):
        rows, channels = cell(position, band, samples.shape)
        rows = slice(max(rows.start, top), rows.stop)
        own = slice(rows.start - top, rows.stop - top)
        values = np.empty(extents((own, channels)), samples.dtype)
        array.samples.read_into(values, 0, own, channels)
        if values.tobytes() != data.read((rows, channels)).tobytes():
            return False
        if array.times and not np.array_equal(array.times.read(own), clock.read((rows,))):
            return False
    return True
