"""Adding files to a store that the first release began, and whose files it read in its own way.

Such a store's coordinates say little of whether a new file is like its others. So its last file
is rebuilt once and read as new files are, and each track records what it then `expects`.
"""

import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from dascodecs.archive.kept.rebuild import Rebuilder, stored_files
from dascodecs.archive.records.manifest import Expected, Manifest, Track
from dascodecs.errors import DamagedStoreError, SourceError
from dascodecs.formats.likeness import kind_of, role_of
from dascodecs.formats.model import Source, SourceArray
from dascodecs.formats.rebuilding import write_out
from dascodecs.formats.scan import Reading, scan
from dascodecs.packing.planning.order import on_clock
from dascodecs.storage import Location

# Of the spacing; far below what counts as a moved channel.
_EVEN = 1e-6


def learn_expectations(location: Location, manifest: Manifest) -> None:
    """Set what each track expects. Where the last file cannot be read, nothing is set."""
    numbers = [n for n in range(manifest.first_release_files) if manifest.files[n].arrays]
    if not numbers or manifest.tracks[0].expects or not manifest.lossless:
        return
    (file,), settings = stored_files(location, manifest, numbers[-1:]), manifest.settings
    with (
        tempfile.TemporaryDirectory(prefix="dascodecs-") as scratch,
        suppress(SourceError, DamagedStoreError),
    ):
        path = Path(scratch, "last").with_suffix(Path(file.entry.name).suffix)
        write_out(Rebuilder(file), path, durably=False)
        arrays = scan(path, Reading(settings.dataset, settings.time_axis, settings.plain)).arrays
        by_name = {array.name: array for array in arrays}
        for placed in file.entry.arrays:
            if array := by_name.get(placed.name) if placed.track else arrays[0]:
                manifest.tracks[placed.track].expects = _expected(array)


def expected_distances(expects: Expected) -> bytes | None:
    """As float64."""
    values, channels = np.array(expects.distances, np.float64), expects.kind.channels
    if len(values) == 2 < channels:
        return np.linspace(values[0], values[1], channels).tobytes()
    return values.tobytes() or None


def conformed(source: Source, manifest: Manifest, has_clock: bool) -> Source:
    """A file with the axes and the kind of times that the store has, as far as that can be."""
    track, settings = manifest.tracks[0], manifest.settings
    # The first release knew fewer layouts, and read the others as plain arrays.
    for dataset in settings.dataset, track.role:
        if fits(source.arrays[0], track):
            break
        with suppress(SourceError):
            plain = scan(source.file.path, Reading(dataset, settings.time_axis or 0, True))
            arrays = sorted(plain.arrays, key=lambda array: role_of(array) != track.role)
            source = replace(source, arrays=tuple(arrays), notes=())
    last = next(entry for entry in reversed(manifest.files) if entry.arrays).arrays[0]
    clock = last.clock if has_clock else None
    if track.kind.timed and not clock:
        return source
    if source.arrays[0].assumed and has_clock:
        return source
    undated = tuple(replace(array, times=None, timing=None) for array in source.arrays)
    source = replace(source, arrays=undated)
    return on_clock(source, replace(clock, first=clock.first + last.rows)) if clock else source


def fits(array: SourceArray, track: Track) -> bool:
    """Tell whether an array's rows could be those of a track."""
    dtype = array.dtype.newbyteorder("<").str
    return (array.channels, dtype) == (track.kind.channels, track.kind.dtype)


def _expected(array: SourceArray) -> Expected:
    values = np.frombuffer(array.distances or b"")
    if len(values) > 2:
        spacing = abs(values[1] - values[0])
        if np.allclose(values, np.linspace(values[0], values[-1], len(values)), 0, _EVEN * spacing):
            values = values[[0, -1]]
    listed = [float(value) if np.isfinite(value) else None for value in values]
    return Expected(kind_of(array), listed, array.timing.first if array.timing else None)
