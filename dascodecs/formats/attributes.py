"""Attributes of any type as valid JSON."""

import base64
import datetime
import json
import math
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from dascodecs.hdf5_gate import Dataset, Node

Json = dict[str, Any]

# They point into the file, or are one library's bookkeeping.
_INTERNAL = ("DIMENSION_LIST", "REFERENCE_LIST", "_Netcdf4", "_NCProperties")


def to_json(value: Any) -> Any:
    """NaN and infinities become their names, and bytes that are not UTF-8 ``{"base64": ...}``."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(value)
    if isinstance(value, np.void) and value.dtype.names:
        return {name: to_json(value[name]) for name in value.dtype.names}
    if isinstance(value, np.ndarray):
        return [to_json(item) for item in value] if value.ndim else to_json(value[()])
    if isinstance(value, np.floating):
        value = float(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        # h5py hands over the bytes of a broken string as lone surrogates.
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return {"base64": base64.b64encode(value).decode()}
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    if isinstance(value, complex):
        return [to_json(value.real), to_json(value.imag)]
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {as_text(key): to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if type(value).__name__ == "Empty":  # h5py's attribute without a value
        return None
    return value if isinstance(value, int | float | None) else str(value)


def of_dataset(dataset: "Dataset") -> bytes:
    """Pack the attributes of a dataset and of the groups above it, these as "Group.name"."""
    above: Json = {}
    node = dataset
    while node.name != "/":
        node = node.parent
        prefix = "".join(f"{part}." for part in as_text(node.name).split("/") if part)
        above = {prefix + name: value for name, value in of_node(node).items()} | above
    return pack(above, of_node(dataset))


def pack(of_file: Json, of_array: Json) -> bytes:
    """Compress attributes: a job holds those of all its files."""
    return zlib.compress(json.dumps([of_file, of_array], allow_nan=False).encode())


def unpack(packed: bytes) -> tuple[Json, Json]:
    """The inverse of `pack`."""
    of_file, of_array = json.loads(zlib.decompress(packed)) if packed else ({}, {})
    return of_file, of_array


def of_node(node: "Node") -> Json:
    """The attributes of one HDF5 object."""
    found, attributes = {}, node.attrs
    for name in attributes:
        if not as_text(name).startswith(_INTERNAL):
            try:
                found[as_text(name)] = to_json(attributes[name])
            except (OSError, KeyError, TypeError, ValueError):
                continue  # h5py has no type for it; restoring brings it back all the same
    return found


def as_text(name: Any) -> str:
    """A name as valid text, with an escape for each byte that is not UTF-8."""
    raw = name if isinstance(name, bytes) else str(name).encode(errors="surrogateescape")
    return raw.decode(errors="backslashreplace")
