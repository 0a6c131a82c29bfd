"""An array that lies in a file as it would in memory, as those of NumPy and MATLAB do."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dascodecs.archive.kept.runs import Run
from dascodecs.archive.kept.spans import Folding, Span
from dascodecs.formats import contract, remarks
from dascodecs.formats.remarks import Code
from dascodecs.notes import Note


def fold(name: str, shape: tuple[int, ...], time_axis: int | None, notes: list[Note]) -> Folding:
    """Fold an array by `time_axis`; without one, the first axis is taken and a note says so."""
    if not 1 <= len(shape) <= 3:
        raise ValueError(f"{name} has {len(shape)} dimensions, and only 1 to 3 can be stored")
    if time_axis == 1 and len(shape) != 2:
        raise ValueError(f"time axis 1 needs a 2-D array, and {name} has the shape {shape}")
    if len(shape) == 3:
        notes.append(
            Note(
                Code.READ_AS,
                "{name} was read as blocks of (time, channel), laid end to end",
                name=name,
            )
        )
    elif len(shape) == 2 and time_axis is None:
        notes.append(remarks.guessed_axis(name))
    return Folding.plain(shape, time_axis == 1)


def runs(
    offset: int, stored: np.dtype[Any], folding: Folding, fortran: bool = False, stride: int = 0
) -> Iterator[Run]:
    """Where an array lies. Items of its slowest axis are `stride` bytes apart, or else packed."""
    shape = folding.shape[::-1] if fortran else folding.shape
    channel_first = len(shape) == 2 and fortran != folding.channel_first
    if fortran and len(shape) == 3:
        raise ValueError("an array of 3 dimensions in Fortran order cannot be stored")
    width = math.prod(shape[1:]) * stored.itemsize
    pad = stride - width if stride else 0
    if not width * shape[0]:
        return
    if len(shape) < 3:
        yield Run.of(Span(offset, shape[0], width, pad, 0, 0, 0, int(channel_first)), stored)
        return
    blocks, rows = (shape[0], shape[1]) if pad else (1, shape[0] * shape[1])
    contract.require_few_pieces(blocks)
    for block in range(blocks):
        span = Span(offset + block * stride, rows, width // shape[1], 0, 0, block * rows)
        yield Run.of(span, stored)
