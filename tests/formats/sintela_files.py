"""Sintela's protobuf recordings, written byte by byte."""

import struct

from tests.formats.vendors import NOON, SECOND


def varint(value):
    value, content = value % (1 << 64), b""
    while value > 0x7F:
        content, value = content + bytes([value & 0x7F | 0x80]), value >> 7
    return content + bytes([value])


def message(fields):
    """Fields by their numbers: integers, floats, bytes, or dicts for other messages."""
    content = b""
    for number, value in fields.items():
        if isinstance(value, int):
            content += varint(number << 3) + varint(value)
        elif isinstance(value, float):
            content += varint(number << 3 | 5) + struct.pack("<f", value)
        else:
            body = message(value) if isinstance(value, dict) else value
            content += varint(number << 3 | 2) + varint(len(body)) + body
    return content


def record(tag, fields):
    return b"PBUF" + tag + struct.pack("<I", len(body := message(fields))) + body


def packet(data, start, changes=None, channel_step=2):
    stamp = dict(zip((1, 2), divmod(start, SECOND), strict=True))
    common = {1: stamp, 2: data.shape[1], 3: 100.0, 4: 1.0, 5: 10.0, 6: 10, 11: 5} | (changes or {})
    header = {1: common, 3: len(data), 4: channel_step}
    return record(b"TS05", {1: header, 3: data.astype("<f4").tobytes()})


def recording(path, data):
    tops = range(0, len(data), 16)
    packets = (packet(data[top : top + 16], NOON + top * SECOND // 100) for top in tops)
    path.write_bytes(record(b"META", {3: {1: b"Sintela", 4: b"42"}}) + b"".join(packets))
    return path
