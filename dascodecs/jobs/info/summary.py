"""The shape, times, codec and size of what is in a store."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dascodecs.archive import faults, metadata, physical, timeline
from dascodecs.archive.archive import Archive
from dascodecs.archive.breaks import find_breaks, usual_step
from dascodecs.archive.grid import Grid
from dascodecs.archive.kept.rebuild import Rebuilder
from dascodecs.archive.metadata import DATA, TIME
from dascodecs.archive.ownership import DASCORE_INDEX
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import Entry, Manifest, kept_key
from dascodecs.archive.records.streamed import uneven_rows
from dascodecs.archive.snapshot import Snapshot
from dascodecs.archive.timeline import Finding
from dascodecs.archive.times import SECOND, sample_rate_in
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import DamagedStoreError, NotListableError, OptionError
from dascodecs.formats import first_release
from dascodecs.reading.selection import Part
from dascodecs.storage import Location

_SCAN_ROWS = 1 << 22
_BREAKS_LISTED = 10000
_MANY_CHUNKS = 5000


@dataclass(frozen=True)
class ArrayInfo:
    """An array that one of our codecs wrote.

    `distance_span` has the distances of the first and last channel, and `spacing` is None if they
    are uneven. `attributes` are the physical ones.
    """

    name: str
    dtype: str
    shape: tuple[int, ...]
    codec: FrameCodec
    nbytes: int
    stored_bytes: int
    distance_span: tuple[float, float] | None = None
    spacing: float | None = None
    distance_units: str = ""
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass
class Summary:
    """One store, or a folder of them.

    `state` is "complete", "unfinished" or "streaming", and None for a store of zarr's making.
    `span` is the earliest and latest time of ``data``, in nanoseconds. `lost` says what is wrong
    with each store of a folder that is left out, and `suspect` what the first release may have got
    wrong in the coordinates. `notes` are the faults that cost nothing.
    """

    state: str | None = None
    stored_bytes: int = 0
    arrays: list[ArrayInfo] = field(default_factory=list)
    files: list[Entry] = field(default_factory=list)
    span: tuple[int, int] | None = None
    sample_rate: float | None = None
    breaks: list[Finding] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    suspect: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def original_bytes(self) -> int:
        """The size of the source files, or where there were none, of the arrays."""
        return sum(file.size for file in self.files) or sum(a.nbytes for a in self.arrays)

    def cover(self, first: int, last: int) -> None:
        known = self.span or (first, last)
        self.span = min(known[0], first), max(known[1], last)


def describe(location: Location) -> Summary:
    """Describe a store of either format, whatever wrote it, or a folder of stores."""
    summary, stored, states = Summary(), list[Manifest](), set[str]()
    archive = Archive.open(location)
    for fault in archive.faults:
        if fault.is_loss:
            if archive.is_single and fault.excludes_store:
                raise fault.error()
            summary.lost.append(str(fault))
        elif not isinstance(fault, faults.Unfinished | faults.NotOurs):
            summary.notes.append(str(fault))
    for member in archive.members:
        prefix = archive.prefix(member.location)
        if member.has(faults.NotOurs):
            _add_another_programs(summary, member.location, prefix)
            if state := metadata.read_attributes(member.location).get(metadata.STATE):
                states.add(str(state))
        elif snapshot := member.usable:
            try:
                _add_store(summary, snapshot, prefix)
            except DamagedStoreError as error:
                if archive.is_single:
                    raise
                summary.lost.append(str(error))
                continue
            states.add(snapshot.state)
            if not snapshot.manifest.stream:
                stored.append(snapshot.manifest)

    stored.sort(key=_start)
    summary.files = [entry for manifest in stored for entry in manifest.files]
    summary.suspect = list(dict.fromkeys(it for m in stored for it in first_release.suspect(m)))
    summary.breaks += timeline.findings(stored)
    for manifest in stored:
        for _, placed in manifest.placed(0):
            if placed.timing:
                summary.cover(placed.timing.earliest, placed.timing.latest)
    if archive.is_unfinished:
        states.add("unfinished")
    summary.state = next((s for s in ("unfinished", "streaming", *states) if s in states), None)
    return summary


def _add_store(summary: Summary, snapshot: Snapshot, prefix: str) -> None:
    tree, sizes = snapshot.tree, _sizes(snapshot)
    summary.stored_bytes += sum(size for key, size in sizes.items() if key != DASCORE_INDEX)
    rate = sample_rate_in(tree[""].attributes)
    summary.sample_rate = summary.sample_rate or rate
    for path, node in sorted(tree.items(), key=lambda item: ("/" in item[0], item[0])):
        group, _, name = path.rpartition("/")
        if node.grid and name == DATA:
            array = _array(prefix, node.grid, node.grid.codec, sizes)
            summary.arrays.append(_with_meaning(array, snapshot, group))
    times = snapshot.grid(TIME)
    if snapshot.manifest.stream and times and "units" in tree[TIME].attributes:
        _scan_times(summary, snapshot, times, rate)


def _add_another_programs(summary: Summary, store: Location, prefix: str) -> None:
    from dascodecs.jobs.info.foreign import coded_arrays

    sizes: dict[str, int] = {}
    with suppress(NotListableError):
        sizes = store.sizes()
    summary.stored_bytes += sum(sizes.values())
    for array, codec in coded_arrays(store):
        summary.arrays.append(_array(prefix, array, codec, sizes))


def file_attributes(location: Location, name: str) -> dict[str, Any]:
    """The attributes of one source file's arrays, and of the groups above them."""
    archive = Archive.open(location)
    archive.require_whole()
    for snapshot in archive.snapshots:
        for file in reversed(list(snapshot.files())):
            if file.entry.name == name:
                return Rebuilder(file).header.attributes
    raise OptionError(f"{location} holds no file {name!r}; --files lists them")


def _sizes(snapshot: Snapshot) -> dict[str, int]:
    """The size of each object. Where nothing lists them, the manifest knows nearly all."""
    store, manifest = snapshot.location, snapshot.manifest
    with suppress(NotListableError):
        return _without_listing_chunks(snapshot) or store.sizes()
    sizes = {
        kept_key(number): entry.kept.size
        for number, entry in enumerate(manifest.files)
        if entry.kept and entry.same_as is None
    }
    for array in manifest.all_arrays():
        blocks, reader = manifest.tracks[array.track].blocks[array.name], Reader(store, array.grid)
        sizes[f"{array.grid.path}/"] = sum(
            blocks[number][0] or sum(reader.frame_sizes(array.grid.touched(region)))
            for number, region in array.regions()
        )
    return sizes


def _without_listing_chunks(snapshot: Snapshot) -> dict[str, int] | None:
    """If ``data`` is very many loose chunks, their size is quicker to have from the manifest."""
    store, grid = snapshot.location, snapshot.grid(DATA)
    if not grid or grid.shards or grid.count < _MANY_CHUNKS or not snapshot.manifest.tracks:
        return None
    block_sizes = [size for size, _ in snapshot.manifest.tracks[0].blocks[DATA]]
    if not all(block_sizes):
        return None
    sizes = {f"{DATA}/": sum(block_sizes)}
    for name in set(store.names()) - {DATA}:
        inside = {"": size} if (size := store.size(name)) else store.child(name).sizes()
        sizes |= {f"{name}/{key}": size for key, size in inside.items()}
    return sizes


def _array(prefix: str, array: Any, codec: FrameCodec, sizes: Mapping[str, int]) -> ArrayInfo:
    inside = f"{array.path}/" if array.path else ""
    stored = sum(size for key, size in sizes.items() if key.startswith(inside))
    name = prefix + array.path or "/"
    return ArrayInfo(name, np.dtype(array.dtype).name, array.shape, codec, array.nbytes, stored)


def _with_meaning(array: ArrayInfo, snapshot: Snapshot, group: str) -> ArrayInfo:
    # Damage is for verify to report; all else that is known should still be shown.
    with suppress(DamagedStoreError):
        part = Part(snapshot, group)
        array = replace(array, attributes=physical.among(part.attributes(DATA)))
        if (places := part.distances).dtype.kind == "f" and np.isfinite(places).all():
            steps = np.diff(places)
            is_even = steps.size and np.allclose(steps, steps.mean(), rtol=1e-3, atol=0)
            span, spacing = (
                (places[0].item(), places[-1].item()),
                steps.mean().item() if is_even else None,
            )
            return replace(
                array, distance_span=span, spacing=spacing, distance_units=part.distance_units
            )
    return array


def _start(manifest: Manifest) -> float:
    timings = (placed.timing for _, placed in manifest.placed(0))
    return next((timing.first for timing in timings if timing), np.inf)


def _scan_times(summary: Summary, snapshot: Snapshot, grid: Grid, rate: float | None) -> None:
    """A stream keeps no list of its breaks, but knows where to look for them."""
    reader, (rows,), name = Reader(snapshot.location, grid), grid.shape, snapshot.location.last_name
    if not rows:
        return
    first, last = (int(reader.read((slice(row, row + 1),))[0]) for row in (0, rows - 1))
    step = SECOND / rate if rate else None
    if summary.span and step and first - summary.span[1] > 1.5 * step:
        meeting = np.array([summary.span[1], first])
        summary.breaks += (Finding(at, name, None) for at in find_breaks(meeting, step, -1, 1))
    summary.cover(first, last)
    for some in uneven_rows(snapshot.manifest, rows):
        for top in range(some.start, some.stop, _SCAN_ROWS):
            start = max(0, top - 1)
            times = reader.read((slice(start, min(top + _SCAN_ROWS, some.stop)),))
            summary.cover(int(times.min()), int(times.max()))
            if step := step or usual_step(times):
                room = max(0, _BREAKS_LISTED - len(summary.breaks))
                summary.breaks += (
                    Finding(at, name, None) for at in find_breaks(times, step, start, room)
                )
