"""The attributes and arrays that a user has added to a store, which every writer keeps."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from dascodecs.archive import metadata
from dascodecs.archive.metadata import TIME, Json, Tree, join
from dascodecs.archive.records.manifest import FOLDER, Manifest, group_of
from dascodecs.errors import DamagedStoreError, StoreError, is_loss, warn
from dascodecs.notes import Note
from dascodecs.storage import Location

_DIMENSIONS = "_ARRAY_DIMENSIONS"
_DEEPEST_GROUP = 16


class Additions:
    """Whatever a store's documents hold beside `ours`. Each document is read once.

    The attributes of a node whose document is lost come from one of `spares`, its second copies.
    """

    def __init__(
        self, location: Location, manifest: Manifest, ours: Tree, spares: Sequence[Location] = ()
    ) -> None:
        self._location, self._ours = location, ours
        self._spares = [Additions(spare, manifest, ours) for spare in spares]
        self._format_2 = manifest.settings.zarr_format == 2
        self._tracks = {group_of(number): track for number, track in enumerate(manifest.tracks)}
        self._texts: dict[str, bytes | None] = {}

    def text(self, key: str) -> bytes | None:
        """A document as it is stored; None if it is lost."""
        if key not in self._texts:
            try:
                self._texts[key] = self._location.get(key)
            except StoreError as error:
                if not is_loss(error):
                    raise
                self._texts[key] = None
        return self._texts[key]

    def attributes(self, path: str) -> Json:
        """A user's attributes on one of our groups or arrays."""
        ours, found = self._ours[path].attributes, self._all_attributes(path)
        if self._format_2 and (grid := self._ours[path].grid):
            ours = ours | {_DIMENSIONS: metadata.dimensions(grid)}
        # One of ours whose name is damaged is not a user's.
        lost = [(len(name), value) for name, value in ours.items() if name not in found]
        return {
            name: value
            for name, value in found.items()
            if name not in ours
            and (len(name), value) not in lost
            and not self._is_retired(path, name, value)
        }

    def edits(self, path: str) -> Json:
        """Our attributes there to which a user has given other values, under names of their own."""
        ours = self._ours[path].attributes
        return {
            f"edited_{name}": value
            for name, value in self._all_attributes(path).items()
            if name in ours
            and value != ours[name]
            and not (name.startswith("dascodecs_") or self._is_retired(path, name, value))
        }

    def _is_retired(self, path: str, name: str, value: Any) -> bool:
        track = self._tracks.get(path.rpartition("/")[0] if self._ours[path].grid else path)
        names = name, name.removeprefix("source_")
        return bool(track) and any(value in track.retired.get(it, ()) for it in names if track)

    def documents(self) -> dict[str, Json]:
        """The documents of a user's groups and arrays, by key."""
        groups = [path for path, node in self._ours.items() if not node.grid and path != FOLDER]
        return {key: document for group in groups for key, document in self._below(group)}

    def _below(self, group: str) -> Iterator[tuple[str, Json]]:
        names = (".zgroup", ".zarray", ".zattrs") if self._format_2 else ("zarr.json",)
        for name in (self._location.child(group) if group else self._location).names():
            path = join(group, name)
            if path in self._ours or name.startswith(".") or name == "zarr.json":
                continue
            found = {n: it for n in names if (it := self._document(join(path, n))) is not None}
            array = found.get(".zarray", found.get("zarr.json", {}))
            if "shape" in array and not self._fits(group, array, found.get(".zattrs", {})):
                template = (
                    "{store}: {path} runs along time, and is shorter than the store. "
                    "It is kept, but xarray is not shown it until it is as long"
                )
                warn(Note("short_array", template, store=self._location, path=path), stacklevel=2)
                continue
            for n, document in found.items():
                flat = {k: v for k, v in document.items() if k != "consolidated_metadata"}
                yield join(path, n), flat
            if found and "shape" not in array and path.count("/") < _DEEPEST_GROUP:
                yield from self._below(path)

    def _fits(self, group: str, array: Json, attributes: Json) -> bool:
        """xarray opens no group in which two arrays differ in the length of one dimension."""
        dimensions = array.get("dimension_names") or attributes.get(_DIMENSIONS)
        with suppress(LookupError, TypeError, ValueError, AttributeError):
            length = array["shape"][dimensions.index(TIME)]  # type: ignore[union-attr]
            return bool(length == self._tracks[group].rows)
        return True

    def _all_attributes(self, path: str) -> Json:
        """From the node's own document or, if that is lost, from the consolidated copy."""
        key = join(path, ".zattrs" if self._format_2 else "zarr.json")
        found: Any = self._document(key)
        spared: Json = {}
        for spare in self._spares if found is None else ():
            spared |= spare._all_attributes(path)
        with suppress(LookupError, TypeError):
            if self._format_2 and found is None:
                found = (self._document(".zmetadata") or {})["metadata"][key]
            elif found is None:
                found = (self._document("zarr.json") or {})["consolidated_metadata"]["metadata"]
                found = found[path]
            return {**spared, **(found if self._format_2 else found["attributes"])}
        return spared

    def _document(self, key: str) -> Json | None:
        with suppress(DamagedStoreError):
            return metadata.parse_document(self._location, key, self.text(key))
        return None
