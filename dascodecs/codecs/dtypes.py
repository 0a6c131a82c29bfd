"""The text by which a frame names its dtype."""

import json
import re
from functools import lru_cache
from typing import Any

import numpy as np

from dascodecs.errors import CorruptFrameError

# np.dtype also evaluates richer strings; a frame may use only these.
_SIMPLE = re.compile(r"[<>|](?:[biufcSUV]\d{1,10}|[mM]8(?:\[\d{0,10}[a-zA-Z]{1,2}\])?)")


def _describe(dtype: np.dtype[Any]) -> Any:
    if dtype.subdtype is not None:
        base, shape = dtype.subdtype
        return [_describe(base), shape]
    if dtype.fields is None or dtype.names is None:
        return dtype.str
    fields = [
        [name, _describe(dtype.fields[name][0]), *dtype.fields[name][1:]] for name in dtype.names
    ]
    return {"fields": fields, "itemsize": dtype.itemsize}


def _build(description: Any) -> np.dtype[Any]:
    if isinstance(description, str):
        if not _SIMPLE.fullmatch(description):
            raise ValueError("not a fixed-size type")
        return np.dtype(description)
    if isinstance(description, list):
        base, shape = description
        return np.dtype((_build(base), tuple(shape)))
    fields = description["fields"]
    spec: Any = {
        "names": [field[0] for field in fields],
        "formats": [_build(field[1]) for field in fields],
        "offsets": [field[2] for field in fields],
        "titles": [field[3] if len(field) > 3 else None for field in fields],
        "itemsize": description["itemsize"],
    }
    dtype: np.dtype[Any] = np.dtype(spec)
    return dtype


def dtype_to_text(dtype: np.dtype[Any]) -> bytes:
    """NumPy's type string, or JSON for a structured dtype."""
    if dtype.hasobject or (dtype.names is None and not _SIMPLE.fullmatch(dtype.str)):
        raise TypeError(
            f"cannot encode dtype {dtype}: its items have no fixed size. "
            "Convert strings to a fixed width such as 'U32' first."
        )
    if dtype.names is None:
        return dtype.str.encode()
    return json.dumps(_describe(dtype), separators=(",", ":")).encode()


@lru_cache(maxsize=32)
def dtype_from_text(text: bytes) -> np.dtype[Any]:
    """The inverse of `dtype_to_text`, for text that may be hostile."""
    try:
        return _build(json.loads(text) if text.startswith(b"{") else text.decode("ascii"))
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise CorruptFrameError(f"frame is corrupt: {text[:60]!r} is not a dtype") from error
