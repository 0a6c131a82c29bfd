"""The files inside some of our stores, each version of each."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dascodecs.archive import metadata
from dascodecs.archive.checks import is_outgrown
from dascodecs.archive.folder import Contents
from dascodecs.archive.kept.rebuild import Rebuilder, StoredFile, stored_files
from dascodecs.archive.records.manifest import NO_PROMISE, Entry, Manifest, Settings
from dascodecs.archive.records.streamed import find_any
from dascodecs.errors import (
    DamagedStoreError,
    SourceError,
    StoreError,
    UnfinishedStoreError,
    is_loss,
)
from dascodecs.formats import first_release
from dascodecs.formats.model import File, Origin
from dascodecs.formats.rebuilding import write_out
from dascodecs.sources.at_url import dated, path_of, scratch_errors
from dascodecs.sources.naming import strays
from dascodecs.storage import Location


@dataclass(frozen=True, eq=False)
class HeldFile:
    """One version of a file, and each place that holds it.

    `is_dated_well` is false if the first release may have misread its times.
    """

    origin: Origin
    entry: Entry
    settings: Settings
    is_dated_well: bool
    places: list[StoredFile] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return self.origin.path

    @property
    def size(self) -> int:
        return self.origin.size

    @property
    def is_lossy(self) -> bool:
        return all(place.kept.promise == NO_PROMISE for place in self.places)

    def at(self, copy: Path) -> File:
        """As it would be at `copy`."""
        return File(copy, self.size, self.origin.modified_ns, self.origin)

    def fetch(self, copy: Path) -> File:
        """Rebuild it. Raises SourceError if the store has lost it."""
        failure = f"{self.places[0].location} has a lossy codec, so cannot give it back"
        for place in (place for place in self.places if place.kept.promise != NO_PROMISE):
            try:
                with scratch_errors(copy):
                    copy.unlink(missing_ok=True)
                    write_out(Rebuilder(place), copy, durably=False)
                return dated(self.at(copy))
            except StoreError as error:
                if not is_loss(error):
                    raise
                failure = f"{error}; dascodecs repair may mend that store"
        raise SourceError(f"{self.path}: {failure}")


@dataclass
class Holdings:
    """The `files` of some stores, the folder that they were in, and what lies beside the stores."""

    files: list[HeldFile]
    root: Path
    strays: list[Path]


def list_held(sources: Sequence[Contents]) -> Holdings:
    """Raises StoreError unless every store is there, finished, and made from files."""
    files: dict[tuple[Path, int, str], HeldFile] = {}
    roots, others = [], []
    for found in sources:
        for error in found.errors:
            raise error
        if found.unfinished:
            raise _unfinished(found.location)
        if not found.single:
            others += [path_of(found.location) / name for name in strays(found.location)]
        for store in found.stores:
            manifest = _manifest(store, found)
            roots.append(root := Path("/", manifest.root))
            for number, place in enumerate(stored_files(store, manifest)):
                file = _described(manifest, number, root)
                key = file.path, file.entry.revision, place.kept.hash
                files.setdefault(key, file).places.append(place)
    if not files:
        raise SourceError(f"there is no file in {', '.join(str(it.location) for it in sources)}")
    return Holdings(list(files.values()), Path(os.path.commonpath(roots)), others)


def _manifest(store: Location, found: Contents) -> Manifest:
    records = find_any(store)
    if records is None and metadata.read_attributes(store).get(metadata.WRITER) != "stream":
        raise store.missing(metadata.MANIFEST)
    if records is None or records.manifest.stream:
        raise StoreError(
            f"{store} was streamed, and not repacked from files, so it has none to read; "
            "open_archive gives its samples"
        )
    if metadata.read_state(store) == "unfinished":
        raise _unfinished(store)
    listed = found.listed(store.last_name)
    if (listed and listed.is_ahead_of(records.manifest)) or is_outgrown(
        store, records.manifest, True
    ):
        raise DamagedStoreError(f"{store} is an old copy, and lacks later files")
    return records.manifest


def _unfinished(location: Location) -> StoreError:
    return UnfinishedStoreError(
        f"{location} is unfinished: run its own repack again, or give up the rest of that job "
        "with dascodecs repair --forget"
    )


def _described(manifest: Manifest, number: int, root: Path) -> HeldFile:
    entry = manifest.files[number]
    assert entry.kept is not None  # the manifest was checked when it was read
    content = entry if entry.same_as is None else manifest.files[entry.same_as]
    origin = Origin(
        root / entry.name,
        content.source_size,
        entry.modified_ns,
        entry.kept.algorithm,
        entry.kept.hash,
        entry.revision,
        entry.supersedes,
        None if content is entry else root / content.name,
    )
    is_old = number < manifest.first_release_files
    is_dated_well = not (is_old and first_release.may_be_misdated(entry))
    return HeldFile(origin, entry, manifest.settings, is_dated_well)
