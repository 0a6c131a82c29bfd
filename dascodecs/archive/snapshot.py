"""One generation of one store, which reads its samples and rebuilds its files."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from dascodecs.archive import identity, metadata
from dascodecs.archive.coordinates import TimeBounds
from dascodecs.archive.grid import Grid, Region
from dascodecs.archive.identity import Generation, Relation
from dascodecs.archive.kept.rebuild import StoredFile, stored_files
from dascodecs.archive.metadata import DATA, TIME, Node, Tree
from dascodecs.archive.reader import Reader
from dascodecs.archive.records import manifest_io, streamed
from dascodecs.archive.records.copies import BadCopy
from dascodecs.archive.records.manifest import FOLDER, KEY, Manifest, Summary, kept_key
from dascodecs.archive.records.manifest_io import Found
from dascodecs.archive.stale import StaleChunkGuard
from dascodecs.errors import DamagedStoreError, StoreError, TooNewError
from dascodecs.storage import Location

# The attributes that say what the samples mean.
_MEANING = "data_units", "data_scale", "data_offset", "gauge_length", "sample_rate"


class Snapshot:
    """A store as it was when `Archive` opened it. It pickles, and holds no open file.

    Opening reads Zarr's metadata and the head of the manifest, whose size does not grow with the
    store. The manifest's pages are read when `manifest` is first asked for. Either record may be
    lost while the other still serves, so each raises its error only when it is used.

    Attributes
    ----------
    location : Location
    state : str
        "complete", "unfinished" or "streaming".
    writer : str or None
        "repack" or "stream"; None if nothing says that we wrote the store.
    is_another_programs : bool
        Whether it is a sound Zarr store with no trace of ours.
    """

    def __init__(self, location: Location, spares: Sequence[Location] = ()) -> None:
        """A page of the manifest that is lost here may come from one of `spares`."""
        self.location, self._spares = location, tuple(spares)
        attributes: metadata.Json | None = None
        with suppress(StoreError):
            attributes = metadata.read_attributes(location)
        self.state = self._stated_state = metadata.state_in(attributes or {})
        self.writer: str | None = (attributes or {}).get(metadata.WRITER)

        # The head comes first, so that it is never of a later store than the coordinates.
        self._head: Found | StoreError | None
        try:
            self._head = manifest_io.find_head(location)
        except StoreError as error:
            self._head = error
        self._tree: Tree | StoreError
        try:
            self._tree = metadata.read_tree(location)
        except StoreError as error:
            self._tree = error
        except TooNewError as error:
            # The manifest has the same version and codecs, so if it was read, this is damage.
            if self._head is None:
                raise
            self._tree = DamagedStoreError(f"{location}: its metadata is damaged: {error}")
        self.is_another_programs = False
        if self._head is None:
            is_unmarked = attributes is not None and not (self.writer or self.has_metadata)
            self.is_another_programs = is_unmarked and location.size(kept_key(0)) is None
            try:
                self._head = self._in_place_of_a_manifest()
            except StoreError as error:
                self._head = error
        if isinstance(self._head, Found):
            head = self._head.manifest
            self.writer = "stream" if head.stream else "repack"
            if not (head.stream or head.files or head.pages.files):
                self.state = "unfinished"  # whatever its metadata says: no job ends without a file

    def __getstate__(self) -> dict[str, Any]:
        # A worker that needs the whole manifest reads its pages for itself.
        return {name: value for name, value in vars(self).items() if name != "_whole"}

    @property
    def is_begun(self) -> bool:
        """Whether the store's first job got as far as to write a manifest."""
        return self._head is not None

    @property
    def finished(self) -> bool:
        return self.state == "complete"

    @property
    def has_metadata(self) -> bool:
        return not isinstance(self._tree, StoreError)

    @property
    def tree(self) -> Tree:
        """Zarr's metadata: the arrays as readers see them. Raises StoreError if it is lost."""
        if isinstance(self._tree, StoreError):
            raise self._tree
        return self._tree

    @property
    def head(self) -> Manifest:
        """The manifest without the files and blocks that lie in pages. Raises StoreError."""
        return self._found_head().manifest

    @property
    def head_frame(self) -> bytes:
        """The head as it is stored; empty for a stream of the first release, which has none."""
        return self._found_head().head

    @property
    def manifest(self) -> Manifest:
        """The whole manifest. Raises StoreError if it is lost."""
        return self._whole.manifest

    @property
    def bad_copies(self) -> list[BadCopy]:
        """The copies of the manifest's head and pages that need writing again."""
        return self._whole.bad

    def manifest_if_sound(self) -> Manifest | None:
        """For readers: the loss of the manifest must not cost the samples."""
        with suppress(DamagedStoreError):
            return self.manifest
        return None

    @cached_property
    def summary(self) -> Summary:
        """Earlier releases stored none, so then it takes the whole manifest."""
        return self.head.summary or identity.summarise(self.location, self.manifest)

    @cached_property
    def generation(self) -> Generation:
        """Without a manifest, it is what the arrays show."""
        with suppress(DamagedStoreError):
            return identity.generation_of(self.head, self.summary)
        data, time = self.grid(DATA), self.grid(TIME)
        if data is None or time is None:
            return Generation(None, 0, 0, None)
        store_id = identity.id_from_arrays(self.location, data, time)
        return Generation(store_id, 0, data.shape[0], None)

    def relation_to(self, earlier: Generation) -> Relation:
        """Tell whether this store is one that was seen before, with or without more in it."""
        return identity.relation(
            self.generation, earlier, lambda then: identity.earlier_mark(self.manifest, then)
        )

    def has_changed(self) -> bool:
        """Tell whether a writer has been at work since, and so may have replaced the last rows."""
        if metadata.read_state(self.location) != self._stated_state:
            return True
        frame = self._head.head if isinstance(self._head, Found) else b""
        if self.location.get(KEY) in (frame, None):
            return False
        with suppress(DamagedStoreError):
            now = manifest_io.find_head(self.location)
            return now is not None and now.head != frame
        return False

    def grid(self, path: str) -> Grid | None:
        """An array as Zarr's metadata has it; None if that is lost, or has no such array."""
        return None if isinstance(self._tree, StoreError) else self._tree.get(path, Node()).grid

    def files(self, numbers: Iterable[int] | None = None) -> Iterator[StoredFile]:
        """What it takes to rebuild each file, or those of some `numbers`."""
        return stored_files(self.location, self.manifest, numbers)

    def reader(self, grid: Grid, cache_bytes: int = 0) -> Reader:
        """A reader of ``data`` or ``time`` that refuses chunks from before an append."""
        return StaleChunkGuard(self.location, grid, cache_bytes, self._time_bounds.get(grid.path))

    def read(self, grid: Grid, region: Region, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Decode a region of ``data`` or ``time``, as it was in this generation."""
        with self.still_there():
            return self.reader(grid).read(region, out)

    @contextmanager
    def still_there(self) -> Iterator[None]:
        """Fail after a reading, if another store has taken this one's name since it was opened."""
        try:
            yield
        except StoreError:
            self._require_same_store()
            raise
        self._require_same_store()

    def _require_same_store(self) -> None:
        frame = self._head.head if isinstance(self._head, Found) else b""
        if frame and self.location.get(KEY) == frame:
            return
        now = Snapshot(self.location)
        before, data = self.generation, self.grid(DATA)
        if data and data.shape[0] != before.rows:
            # A writer was between the manifest and the metadata, and may have gone back since.
            before = replace(before, rows=min(before.rows, data.shape[0]), files=0, mark=None)
        if not self._is_laid_out_as(now) or now.relation_to(before) is not Relation.CONTINUES:
            raise StoreError(f"{self.location} was replaced after it was opened; open it again")

    def _is_laid_out_as(self, later: "Snapshot") -> bool:
        """Tell whether a later snapshot has all our arrays, with the same chunks and meaning."""
        for path, node in self.tree.items():
            other = later.tree.get(path)
            if other is None:
                if node.grid:
                    return False
                continue
            if node.grid:
                ours, theirs = node.grid, other.grid
                if theirs is None or replace(theirs, shape=ours.shape) != ours:
                    return False
                if theirs.shape[0] < ours.shape[0] or theirs.shape[1:] != ours.shape[1:]:
                    return False
            for name in node.attributes.keys() & other.attributes.keys() & set(_MEANING):
                if node.attributes[name] != other.attributes[name]:
                    return False
        return True

    @cached_property
    def _time_bounds(self) -> dict[str, TimeBounds]:
        """By the path of each array of times that the manifest can vouch for."""
        bounds = {}
        with suppress(DamagedStoreError):
            head, span = self.head, self.summary.span
            for number, track in enumerate(head.tracks):
                if span is None or not track.kind.timed:
                    continue
                path = head.arrays(number)[1].grid.path
                if head.summary:
                    bounds[path] = TimeBounds([0], [span], track.rows)
                else:  # release 0.2.0 could give one file the times of another
                    bounds[path] = TimeBounds.of_files(self.manifest, number)
        return bounds

    @cached_property
    def _whole(self) -> Found:
        return manifest_io.with_pages(self.location, self._found_head(), self._spares)

    def _found_head(self) -> Found:
        if isinstance(self._head, StoreError):
            raise self._head
        if self._head is None:
            raise self.location.missing(KEY)
        return self._head

    def _in_place_of_a_manifest(self) -> Found | None:
        """None if the store's first job never wrote one. Raises StoreError if it is lost."""
        if isinstance(self._tree, StoreError):
            raise self._tree
        root = self._tree[""].attributes
        # A job writes its manifest before any other object, and a store that had files shows them.
        shows_content = DATA in self._tree or FOLDER in self._tree
        if root[metadata.STATE] == "unfinished" and not shows_content:
            if self.location.size(kept_key(0)) is None:
                return None
        elif (root.get(metadata.WRITER), root[metadata.VERSION_ATTRIBUTE]) == (streamed.WRITER, 1):
            return Found(streamed.manifest_from_metadata(self.location, self._tree), b"")
        raise self.location.missing(KEY)
