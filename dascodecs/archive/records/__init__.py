"""Dataclasses as checksummed, compressed JSON, read back without trusting it."""

import dataclasses
import json
import types
from functools import cache, partial
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

from dascodecs.archive.encode import checked_frame
from dascodecs.codecs import ByteStreamSplit
from dascodecs.codecs.arrays import as_array
from dascodecs.codecs.frames import decode
from dascodecs.errors import LimitError

Record = TypeVar("Record")

# On single bytes this is plain zstd, in a frame.
BYTES_CODEC = ByteStreamSplit.published({"id": "zstd", "level": 3})
_LARGEST_TEXT = 1 << 30

_hints = cache(partial(get_type_hints, include_extras=True))


def to_text(record: Any) -> bytes:
    """A dataclass, or a container of them, as JSON."""
    return json.dumps(record, default=vars, allow_nan=False, separators=(",", ":")).encode()


def to_frame(record: Any) -> bytes:
    """The same in a frame."""
    if len(text := to_text(record)) > _LARGEST_TEXT:
        raise LimitError(
            f"the store's records would be over the limit of {_LARGEST_TEXT} bytes; "
            "--files-per-store makes smaller stores"
        )
    return checked_frame(BYTES_CODEC, as_array(text), "the store's own records")


def parse(text: bytes) -> Any:
    """Read JSON. Raises ValueError."""
    try:
        return json.loads(text, parse_constant=int)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def parse_frame(frame: bytes) -> Any:
    """Read the JSON in a frame. Raises ValueError."""
    return parse(decode(frame, max_bytes=_LARGEST_TEXT).tobytes())


def build(kind: type[Record], value: Any) -> Record:
    """Make a `kind` from parsed JSON, checking each field's type. Raises ValueError."""
    result: Record = _build(kind, value)
    return result


def require_readable(record: Any) -> None:
    """Refuse a dataclass that `build` would not take back: it would cost a store its records."""
    try:
        build(type(record), parse(to_text(record)))
    except ValueError as error:
        raise LimitError(f"a store's records cannot hold this: {error}") from error


def _build(kind: Any, value: Any) -> Any:
    if kind is Any or (type(value) is kind and (kind is not int or abs(value) < 1 << 63)):
        return value
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated and type(value) is int and abs(value) < 1 << arguments[1]:
        return value  # a `times.Wide`
    if origin is types.UnionType:  # always "X | None"
        return None if value is None else _build(arguments[0], value)
    if origin is dict and isinstance(value, dict):
        return {key: _build(arguments[1], item) for key, item in value.items()}
    if origin in (list, tuple) and isinstance(value, list):
        kinds = arguments[:1] * len(value) if origin is list or ... in arguments else arguments
        return origin(_build(*pair) for pair in zip(kinds, value, strict=True))
    if dataclasses.is_dataclass(kind) and isinstance(kind, type) and isinstance(value, dict):
        hints = _hints(kind)
        fields = {name: _build(hints[name], value[name]) for name in hints.keys() & value.keys()}
        try:
            return kind(**fields)
        except TypeError as error:
            raise ValueError(str(error)) from None
    raise ValueError(f"{value!r:.40} is no {getattr(kind, '__name__', kind)}")
