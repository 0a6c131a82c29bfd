"""The Zarr metadata that a manifest stands for."""

from typing import Any

from dascodecs.store import metadata, timeline
from dascodecs.store.manifest import FOLDER, Manifest, group_of
from dascodecs.store.metadata import DATA, DISTANCE, TIME, Json, Node
from dascodecs.store.times import SECOND

# xarray or zarr would act on these: scale or mask the samples, or look for other variables.
_RESERVED = frozenset({
    "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "_Encoding", "dtype",
    "coordinates", "bounds", "calendar", "_ARRAY_DIMENSIONS", "_NCZARR_ATTR", "_nczarr_attr",
})  # fmt: skip
_TIME_UNITS = ("day", "hour", "minute", "second")


def documents(manifest: Manifest, state: str) -> dict[str, Json]:
    """The documents of a store in some state, in the order in which to write them."""
    tree = {"": Node()}
    for number, track in enumerate(manifest.tracks):
        kind, of_data = track.kind, _harmless(track.data_attributes)
        if "data_units" in kind.meaning and "data_scale" not in kind.meaning:
            of_data = _harmless({"units": kind.meaning["data_units"]}) | of_data
        clock = metadata.TIME_ATTRIBUTES if kind.timed else {"long_name": "row number"}
        places = {"units": kind.distance_units} if kind.distance_units else {}
        attributes: dict[str, Json] = {
            DATA: of_data,
            TIME: {**clock, metadata.DISORDER: timeline.disorder(manifest, number)},
            DISTANCE: _harmless(places) if kind.has_distances else {"long_name": "channel number"},
        }
        rate = {"sample_rate": SECOND / kind.step} if kind.step else {}
        tree[group_of(number)] = Node(rate | _harmless(track.group_attributes))
        for part in manifest.parts(number):
            tree[part.grid.path] = Node(attributes[part.name], part.grid)
    if manifest.tracks:
        tree[FOLDER] = Node()
    tree[""] = Node(tree[""].attributes | metadata.marks("repack", state))
    return metadata.documents(tree, manifest.settings.zarr_format)


def _harmless(attributes: Json) -> Json:
    def acts(name: str, value: Any) -> bool:
        text = str(value).lower()
        is_time = " since " in text or text.removesuffix("s").endswith(_TIME_UNITS)
        return name in _RESERVED or name.startswith("dascodecs_") or (name == "units" and is_time)

    return {f"source_{k}" if acts(k, value) else k: value for k, value in attributes.items()}
