"""NumPy's .npy files, which hold samples and nothing else."""

import io
import math
import tokenize
import warnings
from typing import Any, BinaryIO

import numpy as np

from dascodecs.archive.kept import words
from dascodecs.archive.kept.runs import Run
from dascodecs.archive.kept.spans import Span
from dascodecs.formats import dense, remarks
from dascodecs.formats.contract import Reading
from dascodecs.formats.model import File, Source, SourceArray
from dascodecs.formats.run_samples import located
from dascodecs.notes import Note

_NAME = "the array"
# NumPy refuses a header of over 10,000 bytes, but only once it has read all of it.
_HEAD_BYTES = 1 << 14


def read(file: File, reading: Reading) -> Source:
    """Describe a .npy file. Of a truncated one, the rows that are whole are taken."""
    with file.path.open("rb") as stream:
        head = io.BytesIO(stream.read(_HEAD_BYTES))
    (shape, fortran, dtype), offset = _header(head), head.tell()
    if dtype.kind not in "biufc":
        raise ValueError(f"it holds {dtype}, not numbers")
    if dtype.itemsize not in words.SIZES[Run.of(Span(0, 0, 0, 0), dtype).coding]:
        raise ValueError(f"it holds {dtype}, which means other numbers on other kinds of CPU")
    notes: list[Note] = []
    folding = dense.fold(_NAME, shape, reading.time_axis, notes)
    if offset + math.prod(shape) * dtype.itemsize > file.size:
        if len(shape) > 1 and (fortran or folding.channel_first):
            raise ValueError("it is cut short, and its rows do not lie one after another")
        whole = (file.size - offset) // (math.prod(shape[1:]) * dtype.itemsize)
        folding = folding.plain((whole, *shape[1:]))
        notes.insert(0, remarks.cut_short("rows"))
    (samples,) = located(file, [(dtype, list(dense.runs(offset, dtype, folding, fortran)))])
    array = SourceArray(_NAME, folding.rows, folding.channels, dtype, samples)
    return Source(file, "NumPy", (array,), tuple(notes))


def _header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if stream.read(len(np.lib.format.MAGIC_PREFIX)) != np.lib.format.MAGIC_PREFIX:
        raise ValueError("it is not a .npy file")
    major = int.from_bytes(stream.read(2)[:1])
    if major not in (1, 2, 3):
        raise ValueError(f"it has version {major} of the .npy format, which is not known")
    # Version 3 differs from 2 only in the names of fields, which numbers do not have.
    parse = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = parse(stream)
    except (ValueError, SyntaxError, LookupError, RecursionError, tokenize.TokenError) as error:
        raise ValueError("its .npy header is cut short, is too long, or is not NumPy's") from error
    if not all(0 <= extent < 1 << 48 for extent in shape):
        raise ValueError(f"its header states the shape {shape}")
    return tuple(map(int, shape)), fortran, dtype
