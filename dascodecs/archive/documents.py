"""The Zarr metadata that a manifest stands for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dascodecs.archive import metadata, physical
from dascodecs.archive.additions import Additions
from dascodecs.archive.metadata import DATA, DISTANCE, TIME, Json, Node
from dascodecs.archive.records.manifest import FOLDER, Manifest, group_of
from dascodecs.archive.times import SECOND
from dascodecs.errors import DamagedStoreError, StoreError, warn
from dascodecs.notes import Note
from dascodecs.storage import Location

# xarray or zarr would act on these: scale or mask the samples, or look for other variables.
_RESERVED = frozenset({
    "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "_Encoding", "dtype",
    "coordinates", "bounds", "calendar", "_ARRAY_DIMENSIONS", "_NCZARR_ATTR", "_nczarr_attr",
})  # fmt: skip
# With any of these, the samples as they are stored are not in `data_units`.
_SCALING = frozenset({"data_scale", "data_offset", "scale_factor", "add_offset"})
_TIME_UNITS = ("day", "hour", "minute", "second")


def nodes(manifest: Manifest, state: str) -> dict[str, Node]:
    """The groups and arrays of a store in some state, by path."""
    tree = {"": Node()}
    for number, track in enumerate(manifest.tracks):
        kind, of_data = track.kind, _harmless(track.data_attributes)
        if "data_units" in kind.meaning and _SCALING.isdisjoint(kind.meaning):
            of_data = _harmless({"units": kind.meaning["data_units"]}) | of_data
        if manifest.version > 1:
            of_data |= physical.among(track.group_attributes)
        clock = metadata.TIME_ATTRIBUTES if kind.timed else {"long_name": "row number"}
        places = {"units": kind.distance_units} if kind.distance_units else {}
        attributes: dict[str, Json] = {
            DATA: of_data,
            TIME: {**clock, metadata.DISORDER: track.disorder},
            DISTANCE: _harmless(places) if kind.has_distances else {"long_name": "channel number"},
        }
        rate = {"sample_rate": SECOND / kind.step} if kind.step else {}
        of_group = track.group_attributes if manifest.stream else _harmless(track.group_attributes)
        tree[group_of(number)] = Node(rate | of_group)
        for array in manifest.arrays(number):
            tree[array.grid.path] = Node(attributes[array.name], array.grid)
    if manifest.tracks or manifest.files:
        tree[FOLDER] = Node()
    marks = metadata.marks("stream" if manifest.stream else "repack", state, manifest.version)
    return tree | {"": Node(tree[""].attributes | marks)}


def outdated(
    location: Location,
    manifest: Manifest,
    state: str,
    spares: Sequence[Location] = (),
    keep_edits: bool = False,
) -> dict[str, Json]:
    """The documents that need writing, in order. They keep what a user has added.

    With `keep_edits`, a value that a user gave one of our attributes stays under another name.
    """
    tree, zarr_format = nodes(manifest, state), manifest.settings.zarr_format
    added = Additions(location, manifest, tree, spares)
    for path, node in tree.items():
        edits = added.edits(path) if keep_edits else {}
        for name, value in edits.items():
            own = name.removeprefix("edited_")
            template = "{store}: {own} is as the files state it again; your {value} is in {name}"
            fields = {"own": own, "value": repr(value), "name": name}
            warn(Note("edited_attribute", template, store=location, **fields), stacklevel=2)
        tree[path] = replace(node, attributes=node.attributes | added.attributes(path) | edits)
    wanted = metadata.documents(tree, zarr_format, manifest.lower_case, added.documents())
    return {key: it for key, it in wanted.items() if added.text(key) != metadata.to_text(it)}


def faults(location: Location, manifest: Manifest, state: str) -> list[StoreError]:
    """What is wrong with a store's documents."""
    versions = [manifest]
    if manifest.stream and state == "streaming":
        earlier = replace(manifest.tracks[0], rows=manifest.stream.earlier_rows)
        versions += [replace(manifest, tracks=[earlier])] * (0 <= earlier.rows < manifest.rows)
    zarr_format = manifest.settings.zarr_format
    allowed = [metadata.documents(nodes(m, state), zarr_format, m.lower_case) for m in versions]
    found: list[StoreError] = []
    for key in allowed[0]:
        try:
            if (document := metadata.read_document(location, key)) is None:
                found.append(location.missing(key))
            elif not any(_holds(document, expected[key]) for expected in allowed):
                found.append(DamagedStoreError(f"{location}: {key} was changed"))
        except StoreError as error:
            found.append(error)
    return found


def _holds(found: Any, expected: Any) -> bool:
    """Users may add attributes, and zarr may add fields when it rewrites a document."""
    if isinstance(expected, dict) and isinstance(found, dict):
        return all(key in found and _holds(found[key], item) for key, item in expected.items())
    if isinstance(expected, list) and isinstance(found, list):
        return len(found) == len(expected) and all(map(_holds, found, expected))
    return bool(found == expected)


def _harmless(attributes: Json) -> Json:
    def acts(name: str, value: Any) -> bool:
        text = str(value).lower()
        is_time = " since " in text or text.removesuffix("s").endswith(_TIME_UNITS)
        return name in _RESERVED or name.startswith("dascodecs_") or (name == "units" and is_time)

    return {f"source_{k}" if acts(k, value) else k: value for k, value in attributes.items()}
