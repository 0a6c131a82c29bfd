"""What an array's numbers mean, and telling whether those of two arrays mean the same."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from dascodecs.formats import attributes
from dascodecs.formats.model import SourceArray

Meaning = dict[str, Any]

KEYS = (
    "data_type", "data_units", "data_scale", "data_offset", "gauge_length", "sensitivities",
    "radians_to_nano_strain", "phase_to_strain", "vendor_data_type", "channel_names",
)  # fmt: skip
# Where no one `data_scale` serves all channels, these attributes of the array are its scale.
_OWN_SCALES = ("scale_factor", "add_offset", "NI_Scale[", "unit_string")
_UNSTATED = {"data_scale": 1.0, "data_offset": 0.0, "scale_factor": 1.0, "add_offset": 0.0}
_STEP_OF = {"data_offset": "data_scale", "add_offset": "scale_factor"}
# A few roundings to float32.
_NOISE = 1e-6


def of_array(array: SourceArray) -> Meaning:
    """All that says what a file's samples are."""
    return stated(array.metadata, attributes.unpack(array.attributes)[1])


def stated(metadata: Mapping[str, Any], own: Mapping[str, Any]) -> Meaning:
    """The same, from the metadata and the array's `own` attributes."""
    found = {key: metadata[key] for key in KEYS if key in metadata}
    for name, value in own.items():
        key = name.removeprefix("source_")
        covered = "data_offset" if key == "add_offset" else "data_scale"
        if key.startswith(_OWN_SCALES) and covered not in metadata:
            found[key] = value
    if "data_units" in found:
        found.pop("unit_string", None)
    return found


def difference(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> tuple[str, str] | None:
    """The first attribute that differs by more than rounding, in words for either side."""
    for key in dict.fromkeys([*ours, *theirs]):
        values = [side.get(key, _UNSTATED.get(key)) for side in (ours, theirs)]
        if str(values[0]).replace(" ", "") == str(values[1]).replace(" ", ""):
            continue
        if key == "channel_names" and None not in values:
            return _first_renamed(*values)
        one, other = map(_numbers, values)
        if one is not None and other is not None and _broadcasts(one, other):
            one, other = np.broadcast_arrays(one, other)
            # An offset near zero is noise if it is a tiny part of one count.
            step = _numbers(theirs.get(_STEP_OF[key], 1.0)) if key in _STEP_OF else None
            floor = 0 if step is None else _NOISE * np.abs(step).min()
            apart = np.flatnonzero(~np.isclose(one, other, _NOISE, floor, equal_nan=True))
            if not apart.size:
                continue
            if one.size > 1:
                at = apart[0]
                return f"{key} {one[at]:.9g} at channel {at}", f"{key} {other[at]:.9g}"
        return _in_words(key, ours), _in_words(key, theirs)
    return None


def _first_renamed(ours: Any, theirs: Any) -> tuple[str, str]:
    pairs = enumerate(zip_longest(ours, theirs))
    at, (one, other) = next((at, pair) for at, pair in pairs if pair[0] != pair[1])
    return f"{one!r} as channel {at}", f"{other!r}"


def _numbers(value: Any) -> Any:
    try:
        numbers = None if value is None else np.asarray(value, np.float64).ravel()
    except (TypeError, ValueError):
        return None
    return numbers if numbers is not None and numbers.size else None


def _broadcasts(one: Any, other: Any) -> bool:
    return bool(one.size == other.size or 1 in (one.size, other.size))


def _in_words(key: str, side: Mapping[str, Any]) -> str:
    return f"{key} {side[key]!r:.80}" if key in side else f"no {key}"
