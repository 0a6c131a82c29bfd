"""TDMS files, put together segment by segment. An object is (path, index, properties)."""

import struct

import numpy as np

from tests.formats.vendors import NOON, SECOND

METADATA, NEW_OBJECTS, DATA, INTERLEAVED, BIG_ENDIAN, DAQMX = 2, 4, 8, 32, 64, 128
FRESH = METADATA | NEW_OBJECTS | DATA
TYPES = {"int16": 2, "int32": 3, "uint8": 5, "float32": 9, "float64": 10, "complex64": 0x08000C}
STRING, TIME = 0x20, 0x44


def stamp(time, order="<"):
    seconds, nanoseconds = divmod(int(time), SECOND)
    halves = seconds + 2082844800, (nanoseconds << 64) // SECOND
    return struct.pack(">qQ", *halves) if order == ">" else struct.pack("<Qq", *halves[::-1])


def channels(data, group="g", first=0, **properties):
    index = TYPES[data.dtype.name], len(data)
    return [(f"/'{group}'/'{first + i}'", index, properties) for i in range(data.shape[1])]


def daqmx_index(rows, kind, buffer, at, widths):
    head = struct.pack("<IIIQI5I", 0x1269, 0xFFFFFFFF, 1, rows, 1, kind, buffer, at, 0, 0)
    return head + struct.pack(f"<I{len(widths)}I", len(widths), *widths)


def segment(objects, values, flags=FRESH, index_length=20):
    """An index is None, (type, rows), or its bytes."""
    order = ">" if flags & BIG_ENDIAN else "<"

    def pack(layout, *fields):
        return struct.pack(order + layout, *fields)

    def text(string):
        return pack("I", len(string.encode())) + string.encode()

    def typed(value):
        if isinstance(value, np.datetime64):
            return pack("I", TIME) + stamp(value.astype("M8[ns]").astype("i8"), order)
        return pack("I", STRING) + text(value) if isinstance(value, str) else pack("Id", 10, value)

    metadata = pack("I", len(objects)) if flags & METADATA else b""
    for path, index, properties in objects:
        if isinstance(index, tuple):
            index = pack("IIIQ", index_length, index[0], 1, index[1])
        metadata += text(path) + (index or b"\xff" * 4) + pack("I", len(properties))
        metadata += b"".join(text(key) + typed(value) for key, value in properties.items())
    lengths = pack("IQQ", 4713, len(metadata) + len(values), len(metadata))
    return b"TDSm" + struct.pack("<I", flags) + lengths + metadata + values


def waveform(start=NOON, increment=0.01, **more):
    return {"wf_start_time": np.datetime64(start, "ns"), "wf_increment": increment, **more}


def waveforms(path, data):
    """As LabVIEW writes: the metadata once, and a chunk for each later write."""
    first, *later = np.split(data, 4)
    content = segment(channels(first, **waveform(unit_string="V")), first.T.tobytes())
    path.write_bytes(content + segment([], b"".join(part.T.tobytes() for part in later), DATA))
