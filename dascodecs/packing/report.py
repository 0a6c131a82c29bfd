"""What a repack tells its caller."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from dascodecs.archive import timeline
from dascodecs.archive.grid import Grid
from dascodecs.archive.hashes import SHA256
from dascodecs.archive.records.manifest import CHANGED, group_of
from dascodecs.codecs.base import FrameCodec
from dascodecs.formats import first_release, remarks
from dascodecs.formats.model import Source
from dascodecs.notes import Option
from dascodecs.packing.destination import Stored
from dascodecs.packing.request import Request
from dascodecs.sources.inventory import Inventory, Kind


@dataclass(frozen=True)
class RepackReport:
    """What `repack` wrote.

    Attributes
    ----------
    dest : Path or str
        The store, or the folder of stores.
    stores : tuple of Stored
        Every store there, with its ``location`` and ``manifest``: those with samples in the
        order of time, then those without.
    sources : tuple of Source
        The recordings that this job added, in the order of their rows.
    already : tuple of Path
        The listed files that were stored before.
    skipped : dict
        Why each file that `skip_bad` left out could not be read.
    ignored : tuple of Path
        Files in the given folders or globs that are not recordings, and are in no store.
    added_bytes : int
        By how much the chunks and kept objects grew.
    seconds : float
        The time that the job took.
    kept : dict
        The other files that this job added. For a recording, why it is not in ``data``.
    left_out : tuple of Path
        Every listed file that is in no store, for whatever reason.
    troubles : tuple of str
        What is wrong with the stores of a folder that the job had to pass by.
    replaced : tuple of Path or str
        Where `overwrite` has kept what the new store does not hold.
    hash_limited : bool
        Whether SHA-256 took over half of the time of writing, which ``digest="blake3"`` cuts.
    warnings : tuple of str
        The `notes` that must not be missed: rows that are outdated, and options that were not used.
    source_notes : tuple of str
        The `notes` on the listing of the sources, such as one that names a disk's recycle bin.
    """

    dest: Path | str
    stores: tuple[Stored, ...]
    sources: tuple[Source, ...]
    already: tuple[Path, ...]
    skipped: dict[Path, str]
    ignored: tuple[Path, ...]
    added_bytes: int
    seconds: float
    kept: dict[Path, str] = field(default_factory=dict)
    left_out: tuple[Path, ...] = ()
    troubles: tuple[str, ...] = ()
    replaced: tuple[Path | str, ...] = ()
    hash_limited: bool = False
    warnings: tuple[str, ...] = ()
    source_notes: tuple[str, ...] = ()

    @property
    def layout(self) -> Grid:
        """The shape, dtype, chunks, shards and Zarr format of the first store's ``data``."""
        return self.stores[0].manifest.arrays(0)[0].grid

    @property
    def codec(self) -> FrameCodec:
        return self.layout.codec

    @property
    def source_bytes(self) -> int:
        """The size of all the files that the stores hold."""
        return sum(entry.size for store in self.stores for entry in store.manifest.files)

    @property
    def original_bytes(self) -> int:
        """The same, by its name in ``--json``."""
        return self.source_bytes

    @cached_property
    def stored_bytes(self) -> int:
        """The size of the stores, metadata included."""
        return sum(sum(store.location.sizes().values()) for store in self.stores)

    @property
    def ratio(self) -> float:
        """Bytes of source files for each byte stored."""
        return self.source_bytes / self.stored_bytes

    @cached_property
    def breaks(self) -> tuple[timeline.Finding, ...]:
        """The gaps, overlaps, duplicates and jitter in ``data``, within and between stores."""
        return tuple(timeline.findings(store.manifest for store in self.stores))

    @property
    def notes(self) -> tuple[str, ...]:
        """Choices made in reading the files, which a user should check."""
        groups = (
            f"{track.role} is in the group {group_of(number)}"
            for store in self.stores
            for number, track in enumerate(store.manifest.tracks)
            if number
        )
        return (
            *self.old_coordinates,
            *self.warnings,
            *self.source_notes,
            *counted_notes(self.sources),
            *dict.fromkeys(groups),
        )

    @property
    def has_warnings(self) -> bool:
        """Whether any of the `notes` is to be shown even by a quiet job."""
        codes = {note.code for source in self.sources for note in source.notes}
        return bool(self.warnings) or remarks.Code.OPTION_UNUSED in codes

    @property
    def old_coordinates(self) -> tuple[str, ...]:
        """A note, if the first release has left a store with coordinates that may be wrong."""
        doubts = [doubt for store in self.stores for doubt in first_release.suspect(store.manifest)]
        note = (
            "the store keeps the old coordinates that the first release gave it, and "
            f"{'; '.join(dict.fromkeys(doubts))}. {first_release.CURE}"
        )
        return (note,) if doubts else ()

    def __repr__(self) -> str:
        return (
            f"<RepackReport {self.dest}: {len(self.sources)} files added, "
            f"{len(self.skipped)} skipped, {len(self.breaks)} breaks, ratio {self.ratio:.2f}>"
        )


def counted_notes(sources: Sequence[Source]) -> Iterator[str]:
    """Each note once, with the files that it is about unless that is all."""
    counts = Counter(note for source in sources for note in source.notes)
    first = {note: source.path.name for source in reversed(sources) for note in source.notes}
    # A summary shows only the first few, so those that put the data in doubt come first.
    for note in sorted(counts, key=lambda note: note.code not in remarks.DOUBTS):
        count = counts[note]
        if count == len(sources) > 1:
            yield str(note)
        else:
            yield f"{note} ({_first_of(first[note], count)})"


def changed_files(kept: Mapping[Path, str]) -> Iterator[str]:
    """A warning, if any of the files that are kept whole has older rows in ``data``."""
    names = [path.name for path, reason in kept.items() if reason == CHANGED]
    if names:
        yield (
            f"data has the rows of an earlier version of {_first_of(names[0], len(names))}, which "
            "may be false or incomplete. The new version is kept whole; "
            "dascodecs repack OLD NEW makes a store with its rows"
        )


def unused_options(
    request: Request, inventory: Inventory, sources: Sequence[Source]
) -> Iterator[str]:
    """A warning for each option that has had no effect on a job, which added these `sources`."""
    yield from inventory.unused_options
    yield from unused_clock(request, sources)
    if request.scratch is not None and inventory.kind is Kind.DISK:
        yield f"{Option('scratch')} was not used: files on a disk are read where they are"
    origins = [source.file.origin for source in sources if source.file.origin]
    if request.digest != SHA256 and any(origin.algorithm == SHA256 for origin in origins):
        yield f"{Option('digest')} was not used: a file out of a store keeps the hash that it has"


def unused_clock(request: Request, sources: Sequence[Source]) -> Iterator[str]:
    """A warning, if the user has given times and some of the `sources` have their own."""
    if request.clock is None:
        return
    dated = [
        source for source in sources if source.arrays[0].timing and not source.arrays[0].assumed
    ]
    if dated:
        options = f"{Option('sample_rate')} was"
        if request.start_time is not None:
            options = f"{Option('sample_rate')} and {Option('start_time')} were"
        yield f"{options} not used for the files that state their own times"


def _first_of(name: str, count: int) -> str:
    return name if count == 1 else f"{name} and {count - 1} more"
