"""The wire format of Protocol Buffers, as far as reading headers and finding samples needs it.

A message is a row of fields, each with a number and a type of value. A field that is left out is
zero or empty. The library would copy the samples, and not tell where in the file they lie.
"""

import struct
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

_VARINT, _FIXED_64, _BYTES, _FIXED_32 = 0, 1, 2, 5
_LONGEST_VARINT = 10
_LONGEST_TEXT = 4096


@dataclass
class Message:
    """The fields of one message. Those of varying length stay in the stream until asked for."""

    stream: BinaryIO
    integers: dict[int, int] = field(default_factory=dict)
    floats: dict[int, float] = field(default_factory=dict)
    places: dict[int, range] = field(default_factory=dict)

    @classmethod
    def at(cls, stream: BinaryIO, place: range) -> "Message":
        """Read the message that fills these bytes of a stream. Raises ValueError."""
        message = cls(stream)
        stream.seek(place.start)
        while stream.tell() < place.stop:
            number, kind = divmod(_varint(stream), 8)
            if not number or kind not in (_VARINT, _FIXED_64, _BYTES, _FIXED_32):
                raise ValueError(f"its message at byte {place.start} is damaged")
            if kind == _VARINT:
                message.integers[number] = _varint(stream)
                continue
            length = _varint(stream) if kind == _BYTES else 4 if kind == _FIXED_32 else 8
            value = range(stream.tell(), stream.tell() + length)
            if value.stop > place.stop:
                raise ValueError(f"its message at byte {place.start} ends inside a field")
            if kind == _FIXED_32:
                (message.floats[number],) = struct.unpack("<f", stream.read(length))
            elif kind == _BYTES:
                message.places[number] = value
            stream.seek(value.stop)
        return message

    def integer(self, number: int) -> int:
        """A field of the type int32, int64, bool or enum."""
        value = self.integers.get(number, 0) % (1 << 64)
        return value - (1 << 64) if value >= 1 << 63 else value

    def real(self, number: int) -> float:
        """A field of the type float, by its shortest digits: 0.1 means a tenth."""
        return float(str(np.float32(self.floats.get(number, 0.0))))

    def text(self, number: int) -> str:
        place = self.places.get(number, range(0))
        self.stream.seek(place.start)
        return self.stream.read(min(len(place), _LONGEST_TEXT)).decode(errors="backslashreplace")

    def child(self, number: int) -> "Message":
        """A field that is itself a message."""
        return Message.at(self.stream, self.places.get(number, range(0)))


def _varint(stream: BinaryIO) -> int:
    value = 0
    for place in range(_LONGEST_VARINT):
        if not (byte := stream.read(1)):
            break
        value |= (byte[0] & 0x7F) << 7 * place
        if byte[0] < 0x80:
            return value
    raise ValueError(f"it has a damaged number before byte {stream.tell()}")
