"""The single values of a header, which vendors write as attributes or as datasets, in any type."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.formats import dates, hdf5
from dascodecs.formats.attributes import as_text
from dascodecs.hdf5_gate import Dataset, Empty, Group

_METRES = {"m": 1.0, "ft": 0.3048, "cm": 0.01, "mm": 0.001, "km": 1000.0}
_SPELLINGS = {
    **dict.fromkeys(["meter", "meters", "metre", "metres"], "m"),
    **dict.fromkeys(["foot", "feet"], "ft"),
}


class HeaderError(ValueError):
    """A file has a known layout, but its header lacks something or makes no sense."""


def dataset(group: Any, name: str, *ranks: int) -> Dataset | None:
    """The dataset of that name, if there is one with one of these numbers of dimensions."""
    found = hdf5.find(group, name) if isinstance(group, Group) else None
    fits = isinstance(found, Dataset) and (not ranks or found.ndim in ranks)
    return found if fits else None


def members(group: Any, prefix: str = "") -> list[Any]:
    """The objects in a group whose names begin with a lower-case `prefix`, in any case."""
    names = group if isinstance(group, Group) else ()
    wanted = (name for name in names if isinstance(name, str) and name.lower().startswith(prefix))
    return [item for name in wanted if (item := hdf5.find(group, name)) is not None]


def values(node: Any, key: str) -> NDArray[Any]:
    """An attribute or else a dataset of a node, flat; empty if there is neither."""
    if node is not None and key in node.attrs:
        found = node.attrs[key]
    else:
        found = () if (item := dataset(node, key)) is None else hdf5.read(item)
    return np.ravel(() if isinstance(found, Empty) else found)


def text(node: Any, *keys: str) -> str:
    """The first of these fields that is there; "" if none is."""
    found = (as_text(value).strip() for key in keys for value in values(node, key)[:1])
    return next((value for value in found if value.lower() not in ("", "nan")), "")


def number(node: Any, *keys: str) -> float | None:
    """The first of these fields that is a finite number, or the text of one."""
    for key in keys:
        try:
            value = float(values(node, key)[0])
        except (IndexError, TypeError, ValueError):
            continue
        if math.isfinite(value):
            return value
    return None


def required(node: Any, key: str) -> str:
    """The digits of a number without which the layout cannot be read."""
    if number(node, key) is None:
        raise HeaderError(f"its header has no number for {key}")
    return text(node, key)


def time(node: Any, *keys: str) -> int | None:
    """The first of these fields that is a date."""
    found = (dates.parse(text(node, key)) for key in keys)
    return next((value for value in found if value is not None), None)


def length_unit(node: Any, *keys: str, default: str = "m") -> str:
    """The symbol of a stated unit of length."""
    stated = text(node, *keys) or default
    return _SPELLINGS.get(stated.lower(), stated)


def gauge(node: Any, key: str, *unit_keys: str) -> dict[str, Any]:
    """The gauge length, in metres unless its unit is unknown, and then that is named."""
    length, unit = number(node, key), length_unit(node, *unit_keys)
    if length is None:
        return {}
    units = "m" if unit in _METRES else unit
    return {"gauge_length": length * _METRES.get(unit, 1), "gauge_length_units": units}
