"""Knowing a task by all the data that it holds, so that no other task's work is taken for its own.

A task is a dataclass. Its identity is a hash of every field, and of every field of whatever those
hold, down to numbers, text and bytes. So a new field counts without being named anywhere, whether
or not `repr` or `==` sees it. Only a field that is marked `INCIDENTAL` is left out.
"""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import PurePath
from types import MappingProxyType
from typing import Any

import numpy as np

from dascodecs.archive.grid import Grid

INCIDENTAL: Mapping[str, bool] = MappingProxyType({"incidental": True})
"""The metadata of a field that cannot change what its task stores."""

_HASH_BYTES = 16


def identity_of(task: object) -> str | None:
    """The hash of a task's data. None if it holds anything else, and so cannot be known again."""
    try:
        text = json.dumps(task, default=_as_data, separators=(",", ":"))
    except (TypeError, ValueError):
        return None
    return hash_of(text.encode())


def hash_of(content: bytes) -> str:
    """A hash that stands for some bytes in an identity."""
    return hashlib.blake2b(content, digest_size=_HASH_BYTES).hexdigest()


def _as_data(value: object) -> Any:
    """What stands for a value that JSON has no form for. Raises TypeError if it is not data."""
    if isinstance(value, slice):
        return {"slice": [value.start, value.stop, value.step]}
    if isinstance(value, bytes):
        return {"bytes": hash_of(value)}
    if isinstance(value, PurePath):
        return {"path": str(value)}
    if isinstance(value, np.dtype):
        return {"dtype": value.descr}
    if isinstance(value, np.generic):
        return {"scalar": [value.dtype, value.tobytes()]}
    if isinstance(value, Grid):
        # A block states its own region, and is the same however many rows come after it.
        value = dataclasses.replace(value, shape=())
    kind: type = type(value)
    return {kind.__qualname__: {name: getattr(value, name) for name in _field_names(kind)}}


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    """The fields of a dataclass that count. Raises TypeError for any other class."""
    fields = dataclasses.fields(kind)
    return tuple(field.name for field in fields if not field.metadata.get("incidental"))
