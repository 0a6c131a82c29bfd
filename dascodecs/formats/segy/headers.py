"""The headers of a SEG-Y file, by revisions 0 to 2.1. Byte numbers count from 1, as theirs do.

segyio does not tell where samples lie, and refuses files that are cut short or whose traces
differ in length.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

from dascodecs.archive.kept.runs import Coding

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
FIXED_POINT = 4
# By format code: the coding, the bytes of a word, and the dtype that holds it.
SAMPLE_FORMATS = {
    1: (Coding.IBM, 4, "f4"),
    2: (Coding.SIGNED, 4, "i4"),
    3: (Coding.SIGNED, 2, "i2"),
    FIXED_POINT: (Coding.UNSIGNED, 4, "u4"),
    5: (Coding.IEEE, 4, "f4"),
    6: (Coding.IEEE, 8, "f8"),
    7: (Coding.SIGNED, 3, "i4"),
    8: (Coding.SIGNED, 1, "i1"),
    9: (Coding.SIGNED, 8, "i8"),
    10: (Coding.UNSIGNED, 4, "u4"),
    11: (Coding.UNSIGNED, 2, "u2"),
    12: (Coding.UNSIGNED, 8, "u8"),
    15: (Coding.UNSIGNED, 3, "u4"),
    16: (Coding.UNSIGNED, 1, "u1"),
}
_END_OF_TEXT = "((SEG: ENDTEXT))"
# The name that ends the first extension of a trace's header, which may be left as zeros.
_FIRST_EXTENSION = b"SEG00001", "SEG00001".encode("cp037"), bytes(8)
_MOST_TRACES = 1 << 22


@dataclass(frozen=True)
class FileHeader:
    """The textual and the binary header."""

    content: bytes
    order: str

    @classmethod
    def of(cls, content: bytes) -> "FileHeader | None":
        """SEG-Y has no signature, but its format code is valid in one byte order at most."""
        for order in "><" if len(content) >= FILE_HEADER_BYTES else ():
            if (header := cls(content, order)).sample_format in SAMPLE_FORMATS:
                return header
        return None

    def field(self, byte: int, layout: str) -> Any:
        return struct.unpack_from(self.order + layout, self.content, byte - 1)[0]

    def since_2(self, byte: int, layout: str) -> Any:
        """A field whose bytes were free for any use before revision 2."""
        return self.field(byte, layout) if self.revision == 2 else 0

    @property
    def sample_format(self) -> int:
        return int(self.field(3225, "H"))

    @property
    def word(self) -> int:
        return SAMPLE_FORMATS[self.sample_format][1]

    @property
    def extensions(self) -> int:
        """Of a trace's header. Revision 2.0 counts them in four bytes, and 2.1 in two."""
        return int(self.since_2(3507, "H") or self.since_2(3507, "I"))

    @property
    def revision(self) -> int:
        """Writers put it in either byte, or as 100 or 0x10; what is not known counts as 0."""
        major, minor = self.content[3500:3502]
        if self.order == "<" and (major, minor) == (1, 2):
            return 2
        return {1: 1, 2: 2, 10: 1, 16: 1, 100: 1, 20: 2, 32: 2, 200: 2}.get(major or minor, 0)

    @property
    def text(self) -> str:
        whole = decoded(self.content[:TEXT_BYTES]).replace("\0", " ")
        lines = (whole[at : at + 80].rstrip() for at in range(0, TEXT_BYTES, 80))
        return "\n".join(line for line in lines if line.lstrip("C0123456789 "))


class Trace(NamedTuple):
    """`offset` is that of its samples, `interval` in microseconds, and `delay` in nanoseconds.

    A count of 1 is 2 ** -`weight` of the `unit`.
    """

    offset: int
    samples: int
    interval: float
    date: tuple[int, ...]
    basis: int
    delay: int
    unit: int
    weight: int


class Shape(NamedTuple):
    """One account of where the traces are. With `samples` 0, each trace states its own."""

    start: int
    stop: int
    header_bytes: int
    samples: int


def decoded(text: bytes) -> str:
    """Text that may be EBCDIC or ASCII; blanks tell which."""
    return text.decode("cp037" if text.count(0x40) > text.count(0x20) else "latin-1")


def read_traces(stream: BinaryIO, size: int, header: FileHeader) -> tuple[list[Trace], bool]:
    """The whole traces, and whether they fill the file. Raises ValueError.

    Headers often contradict one another, so the first account is taken that the file bears out:
    its traces end with the file, and all their headers agree with it, or state nothing.
    """
    shapes = list(dict.fromkeys(_shapes(stream, size, header)))
    doubtful, partial = [], []
    for shape in shapes:
        traces, stated, end = _walk(stream, header, shape, strict=True)
        if traces and end >= 0 and (end == shape.stop or _is_trailer(header, shape.stop - end)):
            return traces, True
        if traces and end >= 0:
            partial.append((stated, traces))
        stride = shape.header_bytes + shape.samples * header.word
        if shape.samples and shape.stop > shape.start and not (shape.stop - shape.start) % stride:
            doubtful.append(shape)
    # Several headers in their expected places outweigh a size that happens to divide.
    best = max(partial, key=lambda account: account[0], default=(0, []))
    if doubtful and best[0] < 2:
        return _walk(stream, header, doubtful[0], strict=False)[0], True
    if best[1]:
        return best[1], False
    raise ValueError("it holds no whole SEG-Y trace of a length that its headers state")


def _is_trailer(header: FileHeader, length: int) -> bool:
    """Whether so many bytes after the traces are the stanzas that a count of -1 leaves open."""
    return bool(header.since_2(3529, "i") == -1 and not length % TEXT_BYTES)


def _shapes(stream: BinaryIO, size: int, header: FileHeader) -> Iterator[Shape]:
    stop = size - TEXT_BYTES * max(0, header.since_2(3529, "i"))
    starts = header.since_2(3521, "Q"), _after_text(stream, header), FILE_HEADER_BYTES
    for start in (start for start in starts if FILE_HEADER_BYTES <= start <= size):
        stream.seek(start + 114)
        first = int.from_bytes(stream.read(2), "big" if header.order == ">" else "little")
        for header_bytes in (1 + header.extensions) * TRACE_HEADER_BYTES, TRACE_HEADER_BYTES:
            counts = [header.since_2(3269, "I"), header.field(3221, "H"), first]
            # Before revision 2, a count of over 65535 is written without its upper bits.
            if (extended := header.field(3269, "I")) & 0xFFFF in counts[1:]:
                counts.insert(1, extended)
            trace_bytes = (stop - start) // max(1, header.field(3213, "H")) - header_bytes
            if (implied := trace_bytes // header.word) > 0 and implied & 0xFFFF in counts[1:]:
                counts.append(implied)
            for samples in *filter(None, counts), 0:
                yield Shape(start, stop, header_bytes, samples)


def _after_text(stream: BinaryIO, header: FileHeader) -> int:
    """The byte after the extended textual headers; -1 of them means that the last says so."""
    if (count := int(header.field(3505, "h"))) != -1:
        return FILE_HEADER_BYTES + count * TEXT_BYTES
    stream.seek(FILE_HEADER_BYTES)
    for _ in range(1 << 15):
        if _END_OF_TEXT in decoded(stream.read(TEXT_BYTES)).upper():
            return stream.tell()
    return 0


def _walk(
    stream: BinaryIO, header: FileHeader, shape: Shape, strict: bool
) -> tuple[list[Trace], int, int]:
    """The whole traces, how many headers confirm the shape, and their end: -1 if one denies it."""
    traces: list[Trace] = []
    position, stated = shape.start, 0
    while position + min(shape.header_bytes, 2 * TRACE_HEADER_BYTES) <= shape.stop:
        stream.seek(position)
        content = stream.read(min(shape.header_bytes, 2 * TRACE_HEADER_BYTES))
        trace = _trace(content, header, position + shape.header_bytes)
        samples = shape.samples or trace.samples
        if traces and _is_trailer(header, shape.stop - position) and not _is_binary(content):
            break
        if strict and (not samples or trace.samples not in (0, samples, samples & 0xFFFF)):
            return traces, stated, -1
        stated += bool(shape.samples and trace.samples)
        if trace.offset + samples * header.word > shape.stop:
            break
        if len(traces) == _MOST_TRACES:
            raise ValueError(f"it has over {_MOST_TRACES} traces")
        traces.append(trace._replace(samples=samples))
        position = trace.offset + samples * header.word
    return traces, stated, position


def _is_binary(content: bytes) -> bool:
    """A trace's header has zeros, and a stanza's text has none."""
    return 0 in content


def _trace(content: bytes, header: FileHeader, offset: int) -> Trace:
    def fields(byte: int, layout: str) -> tuple[Any, ...]:
        return struct.unpack_from(header.order + layout, content, byte - 1)

    (milliseconds,), (samples, interval) = fields(109, "h"), fields(115, "HH")
    *date, basis = fields(157, "6h")
    (weight,), (unit,) = fields(169, "h"), fields(203, "h") if header.revision else (0,)
    # segyio and others use the scalar in files that they mark as revision 0.
    (scalar,) = fields(215, "h")
    delay = milliseconds * 10**6
    if abs(scalar) in (10, 100, 1000, 10000):
        delay = delay * scalar if scalar > 0 else delay // -scalar
    if content[TRACE_HEADER_BYTES + 232 :] in _FIRST_EXTENSION:
        count, nanoseconds, exact, _, extensions = fields(TRACE_HEADER_BYTES + 137, "IidiH")
        # The binary header has only the most extensions that any trace has.
        if 0 < extensions < header.extensions:
            offset -= (header.extensions - extensions) * TRACE_HEADER_BYTES
        samples, interval, delay = count or samples, exact or interval, delay + nanoseconds
    basis = basis or header.since_2(3511, "h")
    return Trace(offset, samples, interval, tuple(date), basis, delay, unit, weight)
