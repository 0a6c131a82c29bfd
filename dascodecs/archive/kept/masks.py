"""Masking a file's bytes by its samples, so that a kept object holds only what they do not tell.

Masking is undone exactly by the same samples, whatever they are. A wrong run therefore costs room,
never a byte.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept import decimals, steim, words
from dascodecs.archive.kept.runs import Coding, Run, from_table

# Part of the format: a word or a record that straddles two windows is not masked.
WINDOW_BYTES = 4 << 20
# Neighbouring runs are read together if their samples are this share of what is read.
_DENSE = 0.25

Box = tuple[slice, slice]
# Gives the samples in a box of the array with that number.
Read = Callable[[int, Box], NDArray[Any]]


def check(table: NDArray[np.int64], size: int, dtypes: Sequence[np.dtype[Any]]) -> None:
    """Require runs that take time in proportion to the file's size. Raises ValueError."""
    position = room = 0
    for run in from_table(table):
        sound = min(run.lines, run.width, run.word) > 0 and 0 <= run.pad <= size
        if not (sound and 0 <= run.owner < len(dtypes) and _is_known(run, dtypes[run.owner])):
            raise ValueError(f"it describes the samples at byte {run.offset} wrongly")
        position, room = max(position, run.offset), room + run.lines * run.width
        if run.offset < position or run.end > size or room > size:
            raise ValueError(f"samples are said to lie at bytes {run.offset} and on, of {size}")


def _is_known(run: Run, dtype: np.dtype[Any]) -> bool:
    if run.coding in (Coding.STEIM1, Coding.STEIM2):
        framed = (run.lines, run.word) == (1, 4) and not run.width % (4 * steim.FRAME_WORDS)
        most = steim.MOST_PER_WORD * run.width // 4
        counted = run.skip >= -1 and min(run.samples, run.skip + run.samples) > 0
        return framed and counted and run.skip + run.samples <= most and dtype.str[1:] == "i4"
    if run.coding == Coding.DECIMAL:
        spelled = run.word in decimals.LINE_ENDS and 0 <= run.skip <= decimals.MOST_DECIMALS
        return spelled and run.lines == 1 and 0 < run.samples <= run.width and dtype.str[1:] == "f8"
    sized = run.word in words.SIZES.get(run.coding, ()) and not run.width % run.word
    return sized and dtype.kind in ("c" if run.coding == Coding.COMPLEX else "biuf")


def windows(table: NDArray[np.int64], size: int) -> Iterator[tuple[int, int, list[Run]]]:
    """Cover a file with windows: the start and stop of each, and the runs that it holds."""
    waiting = from_table(table)
    upcoming, active = next(waiting, None), []
    for start in range(0, size, WINDOW_BYTES):
        stop = min(size, start + WINDOW_BYTES)
        while upcoming is not None and upcoming.offset < stop:
            active.append(upcoming)
            upcoming = next(waiting, None)
        yield start, stop, [part for run in active for part in run.within(start, stop)]
        active = [run for run in active if run.end > stop]


def apply(
    content: NDArray[np.uint8], start: int, runs: Sequence[Run], read: Read, undo: bool = False
) -> None:
    """Mask or unmask, in place, the window of a file that begins at byte `start`."""
    records: dict[tuple[int, ...], list[tuple[Run, NDArray[Any]]]] = {}
    for owner in {run.owner for run in runs}:
        own = [(run, run.region()) for run in runs if run.owner == owner]
        for run, values in _gather(sorted(own, key=lambda p: (p[0].column, p[0].row)), read):
            if run.is_steim:
                alike = records.setdefault((run.width, run.coding, run.big_endian), [])
                alike.append((run, values[:, 0].astype(np.int32)))
            elif run.coding == Coding.DECIMAL:
                decimals.mask(run, content[run.offset - start :][: run.width], values)
            else:
                with np.errstate(all="ignore"):
                    lines = values.T if run.channel_first else values
                    words.mask(run, run.words(content, start), lines, undo)
    for (width, _, big_endian), alike in records.items():
        dtype = np.dtype(">u4" if big_endian else "<u4")
        views = [content[run.offset - start :][:width].view(dtype) for run, _ in alike]
        frames = steim.mask([r for r, _ in alike], np.stack(views), [s for _, s in alike], undo)
        for view, masked in zip(views, frames, strict=True):
            view[...] = masked


def _gather(wanted: Sequence[tuple[Run, Box]], read: Read) -> Iterator[tuple[Run, NDArray[Any]]]:
    """The samples of one array's runs, in few reads: a record is far smaller than a chunk."""
    rows, channels = (
        slice(min(box[i].start for _, box in wanted), max(box[i].stop for _, box in wanted))
        for i in (0, 1)
    )
    if sum(_cells(*box) for _, box in wanted) < _DENSE * _cells(rows, channels):
        yield from _gather(wanted[: len(wanted) // 2], read)
        yield from _gather(wanted[len(wanted) // 2 :], read)
        return
    values = read(wanted[0][0].owner, (rows, channels))
    for run, (down, across) in wanted:
        top, left = down.start - rows.start, across.start - channels.start
        yield run, values[top : down.stop - rows.start, left : across.stop - channels.start]


def _cells(rows: slice, channels: slice) -> int:
    return int((rows.stop - rows.start) * (channels.stop - channels.start))
