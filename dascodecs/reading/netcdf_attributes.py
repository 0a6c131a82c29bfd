"""Attributes in forms that NetCDF holds: numbers, texts, and flat lists of either."""

import json
import re
from collections.abc import Mapping
from typing import Any

# HDF5 or the NetCDF library keep these names to themselves.
_RESERVED = re.compile(r"CLASS|NAME|(DIMENSION|REFERENCE)_(LIST|LABELS)|_.*")
_FORBIDDEN = re.compile(r"[/\x00-\x1f\x7f]|\s$")
# NetCDF's names have up to 256 bytes; this leaves room to tell apart those that were shortened.
_LONGEST_NAME = 240


def for_netcdf(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Booleans become 0 and 1, and what else does not fit becomes its JSON."""
    found: dict[str, Any] = {}
    for name, value in attributes.items():
        legal = _FORBIDDEN.sub("_", name)
        if _RESERVED.fullmatch(legal) or not legal[:1].isalnum():
            legal = f"source_{legal}"
        legal = legal.encode()[:_LONGEST_NAME].decode(errors="ignore")
        while legal != name and (legal in attributes or legal in found):
            legal += "_"
        found[legal] = _value(value)
    return found


def _value(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    if items and all(isinstance(item, str) and "\0" not in item for item in items):
        return value
    if items and all(map(_is_number, items)):
        numbers = [int(item) if isinstance(item, bool) else item for item in items]
        return numbers if isinstance(value, list) else numbers[0]
    return json.dumps(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) < 1 << 63)
