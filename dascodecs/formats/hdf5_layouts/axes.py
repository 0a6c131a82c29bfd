"""What an HDF5 file says of the axes of a dataset: names, and NetCDF's coordinate variables."""

import re
from typing import Any

from dascodecs.formats import attributes, cf, hdf5
from dascodecs.formats.hdf5_layouts import fields, stamps
from dascodecs.hdf5_gate import Dataset, Node, h5r

# PRODML, the Geothermal Data Repository, and converters that follow xarray, in that order.
_NAME_ATTRIBUTES = ("Dimensions", "DasDimensions", "_ARRAY_DIMENSIONS", "dims")


def of(dataset: Dataset, *above: Any) -> list[cf.Axis]:
    """The axes of a dataset. Their names may also be given by the nodes `above` it."""
    found, labels = [], fields.values(dataset, "DIMENSION_LABELS")
    for number, name in enumerate(_names(dataset, *above)):
        scales = _scales(dataset, number)
        label = map(attributes.as_text, labels[number : number + 1])
        name = name or " ".join([*label, *map(base_name, scales)]).strip()
        variables = [scale for scale in scales if _is_variable(scale, dataset.shape[number])]
        found.append(with_values(name, variables[-1]) if variables else cf.Axis(name))
    return found


def named_time_axis(dataset: Dataset, *above: Any) -> int | None:
    """The axis that is time, if the file says so."""
    return cf.time_axis(of(dataset, *above))


def with_values(name: str, series: Dataset) -> cf.Axis:
    """The axis whose values are a dataset's."""
    hdf5.load_filters(series)
    return cf.Axis(name, series, attributes.of_node(series))


def base_name(node: Node) -> str:
    """The last part of an object's path."""
    return hdf5.name_of(node).rpartition("/")[2]


def _names(dataset: Dataset, *above: Any) -> list[str]:
    for node in (dataset, *above):
        for key in (key for key in _NAME_ATTRIBUTES if key in node.attrs):
            names = [attributes.as_text(name) for name in fields.values(node, key)]
            if len(names) == 1:
                names = re.split("," if "," in names[0] else r"\s+", names[0].strip())
            if len(names) == dataset.ndim:
                return [name.strip() for name in names]
    return [""] * int(dataset.ndim)


def _scales(dataset: Dataset, axis: int) -> list[Dataset]:
    """Not through h5py's `dims`: with which HDF5 overruns a buffer if NAME is no text."""
    try:
        references = dataset.attrs["DIMENSION_LIST"][axis]
        found = [dataset.file[it] for it in references if isinstance(it, h5r.Reference)]
    # It has none, or was copied from another file without them.
    except (LookupError, OSError, RuntimeError, TypeError, ValueError):
        return []
    return [scale for scale in found if isinstance(scale, Dataset) and scale.name]


def _is_variable(scale: Dataset, length: int) -> bool:
    """NetCDF gives a dimension without values a scale too, and says so in its name."""
    is_empty = "not a netCDF variable" in fields.text(scale, "NAME")
    return not is_empty and stamps.is_series(scale) and scale.shape == (length,)
