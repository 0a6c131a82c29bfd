"""Formats other than HDF5 and TDMS. DASCore reads them whole, and the samples are then located."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.errors import SourceError
from dascodecs.formats import vendor
from dascodecs.formats.contract import Reading
from dascodecs.formats.model import File, Samples, Source, SourceArray
from dascodecs.formats.span_samples import SpanSamples
from dascodecs.store.spans import Span

# More than the header of any trace or packet.
_LARGEST_GAP = 1 << 16


@dataclass(frozen=True)
class DecodedSamples:
    """Samples that are not in the file as they are, such as SEG-Y's IBM floats."""

    file: File
    known: vendor.Format
    number: int

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        with self.file.unchanged():
            values = vendor.read_arrays(self.file.path, self.known)[self.number][rows, channels]
        out[at : at + len(values), : values.shape[1]] = values


def read(file: File, reading: Reading) -> Source:
    """Describe a file that no module of ours has taken."""
    asks = not reading.plain and vendor.available()
    known = vendor.recognise(file.path) if asks else None
    if known is None:
        other = ", nor of a format that DASCore knows" if asks else ""
        hint = "" if reading.plain or asks else f"; {vendor.INSTALL_HINT}"
        raise SourceError(f"{file.path}: is not of a format that dascodecs reads{other}{hint}")
    with file.unchanged():
        headers = vendor.headers(file.path, known)
        contents = vendor.read_arrays(file.path, known)
        if not headers or len(headers) != len(contents):
            raise SourceError(f"{file.path}: holds no array of dated samples along a fibre")
        arrays = []
        for number, (header, values) in enumerate(zip(headers, contents, strict=True)):
            if not header.step or values.shape[1] != len(header.distances):
                raise SourceError(f"{file.path}: its header does not fit its samples")
            # Two arrays could be found in the same bytes, so only the first is looked for.
            located = None if number else _locate(file, values)
            samples: Samples = located or DecodedSamples(file, known, number)
            dtype = located.dtype if located else values.dtype
            array = SourceArray(f"array {number}", len(values), values.shape[1], dtype, samples)
            arrays.append(header.time(header.describe(array)))
    return Source(file, known[0], tuple(arrays))


def _locate(file: File, values: NDArray[Any]) -> SpanSamples | None:
    with (
        file.path.open("rb") as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        for dtype in values.dtype.newbyteorder("<"), values.dtype.newbyteorder(">"):
            for channel_first in (False, True):
                try:
                    return SpanSamples.of(
                        file, dtype, _lines(content, values, dtype, channel_first)
                    )
                except LookupError:
                    continue
    return None


def _lines(
    content: mmap.mmap, values: NDArray[Any], dtype: np.dtype[Any], channel_first: bool
) -> Iterator[Span]:
    """Find each row or channel after the one before. Any bytes that equal it will do."""
    end = 0
    for number, line in enumerate(values.T if channel_first else values):
        wanted = line.astype(dtype).tobytes()
        start = content.find(wanted, end, end + _LARGEST_GAP + len(wanted) if end else len(content))
        if start < 0:
            raise LookupError
        row, column = (0, number) if channel_first else (number, 0)
        yield Span(start, 1, len(wanted), 0, 0, row, column, int(channel_first))
        end = start + len(wanted)
