"""Letting the blocks take their samples from the reading that hashes the file.

A hash has to see a file in order, so the bands of a file take turns at its one reading, and then
encode side by side. `steps` only changes how tasks get their bytes, never what they store: a
block whose file is hashed elsewhere, or does not lie in the order of its rows, reads for itself.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.encode import workspace
from dascodecs.archive.grid import Region, extents, relative
from dascodecs.archive.kept.spans import Span, from_table
from dascodecs.archive.records.journal import Receipt, Task
from dascodecs.codecs.arrays import copy_into
from dascodecs.errors import MismatchError, SourceError
from dascodecs.formats.model import SourceArray
from dascodecs.packing.writing.blocks import Block, Rows
from dascodecs.packing.writing.keep import Keep, KeptWriter

# A thread holds a band, and there are up to two threads to a core.
_BAND_BYTES = 192 << 20
# Of kept bytes, and of samples that were read before their band's turn.
_HELD_BYTES = 64 << 20


class _Pass:
    """The one reading of a file, which goes only as far as its main array's rows are asked for."""

    def __init__(self, keep: Keep) -> None:
        self.keep, self._array = keep, keep.arrays[0]
        self._writer: KeptWriter | None = None
        self._parts: list[bytes] = []
        self._early: list[tuple[Region, NDArray[Any]]] = []
        self._is_shared = False
        self.last_turn: threading.Event | None = None
        self.error: BaseException | None = None

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        """As `Samples.read_into`. Rows must be asked for in order, but some may be left out."""
        if self._writer is None:
            self._writer = KeptWriter(self.keep)
            self._is_shared = _can_be_shared(self._writer, self._array)
        if not self._is_shared:
            self._array.samples.read_into(out, at, rows, channels)
            return
        with self.keep.file.unchanged():
            target = out[at : at + rows.stop - rows.start, : channels.stop - channels.start]
            self._fill(target, (rows, channels))
            if rows.stop == self._array.rows:
                # Now, so that a band of many small files does not hold them all open.
                self._parts += self._writer.parts()

    def store(self) -> tuple[dict[str, int], Any]:
        """As `Keep.run`."""
        return self.keep.store(self._writer or KeptWriter(self.keep), self._parts)

    def close(self) -> None:
        if self._writer:
            with suppress(SourceError):
                self._writer.close()

    def _fill(self, target: NDArray[Any], wanted: Region) -> None:
        early, self._early, missing = self._early[::-1], [], target.size
        while early or missing:
            region, values = early.pop() if early else self._next_samples()
            pairs = zip(region, wanted, strict=True)
            if all(a.start < b.stop and b.start < a.stop for a, b in pairs):
                part = values[relative(wanted, region)]
                copy_into(target[relative(region, wanted)], part, target.nbytes)
                missing -= part.size
            if region[0].stop > wanted[0].stop:
                self._early.append((region, values.copy()))

    def _next_samples(self) -> tuple[Region, NDArray[Any]]:
        assert self._writer is not None
        for item in self._writer.progress:
            if isinstance(item, bytes):
                self._parts.append(item)
            elif item.span.owner == 0:
                dtype = self._array.dtype
                return item.span.region(dtype.itemsize), item.span.samples(item.content, dtype)
        raise MismatchError(f"{self.keep.file.path}: {self._array.name} ends before its last row")


def _can_be_shared(writer: KeptWriter, array: SourceArray) -> bool:
    """Whether the file's spans hold each sample once, by rising row, and little else is kept."""
    if writer.packed or len(writer.runs) or writer.kept_bytes > _HELD_BYTES:
        return False
    filled, top = np.zeros(array.channels, np.int64), 0
    for span in from_table(writer.table[writer.table[:, Span._fields.index("owner")] == 0]):
        rows, channels = span.region(array.dtype.itemsize)
        follows = top <= rows.start and (filled[channels] == rows.start).all()
        is_narrow = channels.stop - channels.start < array.channels
        is_tall = span.lines * array.channels * array.dtype.itemsize > _HELD_BYTES
        if span.channel_first or not follows or (is_narrow and is_tall):
            return False
        filled[channels], top = rows.stop, rows.start
    return bool((filled == array.rows).all())


class _Turn:
    """The right to go on with a pass, once the turn that was made before this one has ended."""

    def __init__(self, shared: _Pass) -> None:
        self._pass, self._before, self._ended = shared, shared.last_turn, threading.Event()
        shared.last_turn = self._ended

    @contextmanager
    def taken(self) -> Iterator[_Pass]:
        if self._before:
            self._before.wait()
        if self._pass.error:
            raise self._pass.error
        yield self._pass
        self._ended.set()

    def fail(self, error: BaseException) -> None:
        """End a turn that has not ended well. Every later one then fails too."""
        if not self._ended.is_set():
            self._pass.error = self._pass.error or error
            self._ended.set()


@dataclass(frozen=True)
class _Alone:
    task: Task

    def run(self) -> list[tuple[Task, tuple[dict[str, int], Any]]]:
        return [(self.task, self.task.run())]


@dataclass(frozen=True)
class _Band:
    """Blocks that lie side by side, and for each of their runs a turn, if its file has a pass."""

    blocks: list[Block]
    runs: list[tuple[Rows, _Turn | None]]

    def run(self) -> list[tuple[Task, tuple[dict[str, int], Any]]]:
        first, last = self.blocks[0], self.blocks[-1]
        band = first.region[0], slice(first.region[1].start, last.region[1].stop)
        try:
            values = workspace(extents(band), first.grid.dtype, "block")
            # Last first: only the first file can have an earlier band to wait for.
            for run, turn in reversed(self.runs):
                where = values, run.at - band[0].start, run.rows, band[1]
                if turn is None:
                    run.samples.read_into(*where)
                else:
                    with turn.taken() as shared:
                        shared.read_into(*where)
        except BaseException as error:
            for _, turn in self.runs:
                if turn:
                    turn.fail(error)
            raise
        return [(it, it.store(values[relative(it.region, band)])) for it in self.blocks]


@dataclass(frozen=True)
class _Rest:
    """What is left of a `Keep` after the bands of its file."""

    turn: _Turn
    open_passes: set[_Pass]

    def run(self) -> list[tuple[Task, tuple[dict[str, int], Any]]]:
        with self.turn.taken() as shared:
            outcome = shared.store()
        self.open_passes.discard(shared)
        return [(shared.keep, outcome)]


Step = _Alone | _Band | _Rest


def run_step(step: Step) -> list[tuple[str, Receipt]]:
    """The receipts of a step's tasks, each after the name of its store."""
    return [(str(task.location), Receipt.of(task, *outcome)) for task, outcome in step.run()]


class Passes:
    """Joins tasks into steps for this process. Leave it only when no step is running."""

    def __init__(self) -> None:
        self._open: set[_Pass] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for shared in self._open:
            shared.close()

    def steps(self, tasks: Iterable[Task]) -> Iterator[Step]:
        """`tasks` are in the order of `tasks_of`. A step waits only for those before it."""
        waiting: dict[int, _Pass] = {}
        for _, group in groupby(tasks, _band_of):
            first, *others = group
            if isinstance(first, Keep) and first.feeds_blocks:
                self._open.add(shared := _Pass(first))
                waiting[id(first.arrays[0].samples)] = shared
            elif isinstance(first, Block):
                blocks = [first, *(it for it in others if isinstance(it, Block))]
                yield from self._band(blocks, waiting)
            else:
                yield _Alone(first)
        yield from (_Rest(_Turn(shared), self._open) for shared in waiting.values())

    def _band(self, blocks: list[Block], waiting: dict[int, _Pass]) -> Iterator[Step]:
        first, last = blocks[0], blocks[-1]
        runs = [(run, waiting.get(id(run.samples))) for run in first.runs]
        width = last.region[-1].stop - first.region[-1].start
        size = extents(first.region)[0] * width * first.grid.dtype.itemsize
        if any(shared for _, shared in runs) and (size <= _BAND_BYTES or first is last):
            yield _Band(blocks, [(run, _Turn(shared) if shared else None) for run, shared in runs])
        else:
            yield from map(_Alone, blocks)
        for run, shared in runs:
            if shared and run.rows.stop == shared.keep.arrays[0].rows:
                yield _Rest(_Turn(waiting.pop(id(run.samples))), self._open)


def _band_of(task: Task) -> object:
    if isinstance(task, Block):
        return task.location, task.grid.path, task.region[0].start
    return task.location, task.name
