"""The attributes that say what samples mean, under DASCore's names, and the values they give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

NAMES = (
    "data_category", "data_type", "data_units", "data_scale", "data_offset",
    "gauge_length", "gauge_length_units", "pulse_width", "pulse_width_units",
    "pulse_length", "pulse_rate", "pulse_rate_units", "index_of_refraction",
    "radians_to_nano_strain", "phase_to_strain", "sensitivities", "sensitivity_units",
    "instrument_id", "acquisition_id",
)  # fmt: skip
# A NetCDF file's own words for its packing, as `documents` renames them.
_MISSING = ("source__FillValue", "source_missing_value")
_PACKING = ("data_scale", "data_offset", "source_scale_factor", "source_add_offset", *_MISSING)


def among(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The physical ones of some attributes."""
    return {name: attributes[name] for name in NAMES if name in attributes}


@dataclass(frozen=True)
class Scaling:
    """A sample times `scale`, plus `offset`, is in the units. None means "not stated"."""

    scale: float | None = None
    offset: float | None = None
    missing: tuple[float, ...] = ()

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "Scaling":
        """Raises ValueError for a scale or an offset that is no finite number."""
        scale, offset = attributes.get("data_scale"), attributes.get("data_offset")
        for name, value in ("data_scale", scale), ("data_offset", offset):
            if value is not None and not (type(value) in (int, float) and math.isfinite(value)):
                raise ValueError(f"its {name} is {value!r}, which is no number")
        marks = (mark for name in _MISSING for mark in np.ravel(attributes.get(name, ())).tolist())
        return cls(scale, offset, tuple(mark for mark in marks if type(mark) in (int, float)))

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        """The narrowest floats that hold every count; with nothing to apply, the stored type."""
        return stored if self == Scaling() else np.result_type(stored, np.float32)

    def __call__(self, samples: NDArray[Any]) -> NDArray[Any]:
        if self == Scaling():
            return samples
        values = samples.astype(self.dtype(samples.dtype))
        if self.scale is not None:
            values *= self.scale
        if self.offset:
            values += self.offset
        for mark in self.missing:
            values[samples == mark] = np.nan
        return values


def once_scaled(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of physical values: they have units, and nothing to scale by again."""
    units = {"units": attributes["data_units"]} if "data_units" in attributes else {}
    return without_packing(attributes) | units


def without_packing(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """All but those that a `Scaling` has applied."""
    return {name: value for name, value in attributes.items() if name not in _PACKING}
